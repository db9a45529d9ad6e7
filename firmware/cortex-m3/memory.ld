/* The STM32F103's addresses. The lengths are generous, so that a firmware that is too big is still measured. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 256M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 256M
}

ENTRY(reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(4); } > FLASH
    .data : { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
    data_image = LOADADDR(.data);
    .bss (NOLOAD) : { bss_start = .; *(.bss*) *(COMMON) . = ALIGN(8); bss_end = .; . += 2K; stack_top = .; } > RAM
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
}
