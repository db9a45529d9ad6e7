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
    .ARM.exidx : { __exidx_start = .; *(.ARM.exidx*) __exidx_end = .; } > FLASH
    .data : {
        data_start = .;
        *(.data*)
        . = ALIGN(4);
        __init_array_start = .;
        KEEP(*(SORT(.init_array.*)))
        KEEP(*(.init_array))
        __init_array_end = .;
        data_end = .;
    } > RAM AT > FLASH
    data_image = LOADADDR(.data);
    .bss (NOLOAD) : { bss_start = .; *(.bss*) *(COMMON) *(.noinit*) . = ALIGN(8); bss_end = .; } > RAM
    /* The stack has what is left of 64 kB, and at least these 2 kB. */
    .stack (NOLOAD) : { PROVIDE(end = .); . += 2K; } > RAM
    stack_top = MAX(bss_end + 2K, ORIGIN(RAM) + 64K);
    /DISCARD/ : { *(.fini_array*) }
}
