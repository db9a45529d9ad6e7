/* A hybrid controller as an FMU for co-simulation, of FMI 2 or 3 by -DFMI. It is as strict with its
   importer as the standard allows. Value references are those in tests/fmus.py. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SPEED, ENGINE, BRAKE, GEAR, SHIFTING, GRADES, TORQUE, MEAN, STEPS, ENGINE_ON, SEEN_GRADE,
       SHARE, SHARES_1, SHARES_2, LEAST_GEAR, REGENERATES, FAULT, FAULT_S, STEP_S, STOP_BELOW, COUNT };
enum { OK, WARNING, DISCARD, ERROR };
enum { SOUND, RETURNS_ERROR, GIVES_NAN, CRASHES, HANGS, ENDS, WARNS, REFUSES_TO_START };
enum { INSTANTIATED, INITIALISING, STEPPING };

/* One for the whole process, as generated code has it. */
static struct { double v[COUNT], grades[3], time; int mode; } m;
static void say(int status, const char *text);

static void *instantiate(const char *token) {
    memset(&m, 0, sizeof m);
    m.v[SHARE] = 0.5, m.v[SHARES_1] = m.v[SHARES_2] = m.v[REGENERATES] = 1, m.v[STEP_S] = 0.01;
    return strcmp(token, "{controller}") ? NULL : &m;
}

static int initialise(void) {
    if (m.mode++ != INITIALISING) return ERROR;
    if (m.v[FAULT] == REFUSES_TO_START) return say(ERROR, "no licence"), ERROR;
    puts("chatter on the standard output");
    return fflush(stdout), OK;
}

static int set(unsigned reference, double value) {
    if (reference >= TORQUE && (reference < SHARE || m.mode == STEPPING)) return ERROR;
    return m.v[reference] = value, OK;
}

/* The C library has a function of this name too. */
int step(double time, double size) {
    double *v = m.v, count = round(size / v[STEP_S]);
    int status = OK;
    if (m.mode != STEPPING || fabs(time - m.time) > 1e-9) return say(ERROR, "not my time"), ERROR;
    if (count < 1 || fabs(count * v[STEP_S] - size) > 1e-12) return say(ERROR, "not my step"), ERROR;
    for (int i = 0; i < count; i++) v[MEAN] += (v[ENGINE] - v[MEAN]) * v[STEP_S] / 5, v[STEPS]++;
    v[TORQUE] = v[GEAR] < v[LEAST_GEAR] || v[SHIFTING] ? 0 : v[SHARE] * v[MEAN] * v[v[SPEED] < 8 ? SHARES_1 : SHARES_2];
    if (v[BRAKE] > 0) v[TORQUE] = -v[BRAKE] * v[REGENERATES];
    v[ENGINE_ON] = v[ENGINE] >= v[STOP_BELOW], v[SEEN_GRADE] = m.grades[2];
    m.time = time + size;
    if (time >= v[FAULT_S]) switch ((int)v[FAULT]) {
        case RETURNS_ERROR: say(ERROR, "the table ran out"), status = ERROR; break;
        case GIVES_NAN: v[TORQUE] = NAN; break;
        case CRASHES: *(volatile int *)8 = 1; break;
        case HANGS: for (volatile int spin = 1; spin;) {} break;
        case ENDS: status = DISCARD; break;
        case WARNS: say(WARNING, "outside the map"), status = WARNING; break;
    }
    return status;
}

#define EACH(statement) { for (size_t i = 0; i < n; i++) { statement; } return OK; }
#define GET_STATE { *state = memcpy(malloc(sizeof m), &m, sizeof m); return OK; }
#define SET_STATE { memcpy(&m, state, sizeof m); return OK; }
#define FREE_STATE { free(*state); *state = NULL; return OK; }
#define STATE_SIZE { *size = sizeof m; return OK; }
#define SERIALISE { memcpy(bytes, state, size); return OK; }
#define DESERIALISE { if (size != sizeof m) return ERROR; *state = memcpy(malloc(size), bytes, size); return OK; }

#if FMI == 2
#include "fmi2Functions.h"
static fmi2CallbackFunctions importer;
static void say(int status, const char *text) {
    importer.logger(importer.componentEnvironment, "controller", status, "log", "%s", text);
}
#define ACCESS(T) \
    fmi2Status fmi2Get##T(fmi2Component c, const fmi2ValueReference r[], size_t n, fmi2##T x[]) EACH(x[i] = m.v[r[i]]) \
    fmi2Status fmi2Set##T(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2##T x[]) \
        EACH(if (set(r[i], x[i])) return ERROR)
ACCESS(Real) ACCESS(Integer) ACCESS(Boolean)
fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    importer = *functions;
    return type == fmi2CoSimulation ? instantiate(guid) : NULL;
}
void fmi2FreeInstance(fmi2Component c) {}
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) { return m.time = start, OK; }
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return m.mode++ == INSTANTIATED ? OK : ERROR; }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return initialise(); }
fmi2Status fmi2Terminate(fmi2Component c) { return OK; }
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real size, fmi2Boolean final) { return step(time, size); }
fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) GET_STATE
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) SET_STATE
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) FREE_STATE
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) STATE_SIZE
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) SERIALISE
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) DESERIALISE
#else
#include "fmi3Functions.h"
static fmi3LogMessageCallback logger;
static void say(int status, const char *text) { logger(NULL, status, "log", text); }
#define ACCESS(T) \
    fmi3Status fmi3Get##T(fmi3Instance c, const fmi3ValueReference r[], size_t n, fmi3##T x[], size_t values) \
        EACH(x[i] = m.v[r[i]]) \
    fmi3Status fmi3Set##T(fmi3Instance c, const fmi3ValueReference r[], size_t n, const fmi3##T x[], size_t values) { \
        const fmi3##T *end = x + values; \
        for (size_t i = 0; i < n; i++) \
            if (r[i] == GRADES) for (int k = 0; k < 3; k++) m.grades[k] = *x++; \
            else for (int k = 0; k <= (r[i] == SHARES_1); k++) if (set(r[i] + k, *x++)) return ERROR; \
        return x == end ? OK : ERROR; \
    }
ACCESS(Float64) ACCESS(Float32) ACCESS(Int8) ACCESS(UInt8) ACCESS(Int32) ACCESS(Int64) ACCESS(Boolean)
fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
        fmi3Boolean logging, fmi3Boolean events, fmi3Boolean early, const fmi3ValueReference required[], size_t n,
        fmi3InstanceEnvironment environment, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    logger = log;
    return instantiate(token);
}
void fmi3FreeInstance(fmi3Instance c) {}
fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
        fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) { return m.mode++ == INSTANTIATED ? OK : ERROR; }
fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return initialise(); }
fmi3Status fmi3Terminate(fmi3Instance c) { return OK; }
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 size, fmi3Boolean final, fmi3Boolean *event,
        fmi3Boolean *terminate, fmi3Boolean *early, fmi3Float64 *reached) {
    int status = step(time, size);
    *event = *early = 0, *terminate = status == DISCARD, *reached = m.time;
    return *terminate ? OK : status;
}
fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) GET_STATE
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) SET_STATE
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) FREE_STATE
fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) STATE_SIZE
fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) SERIALISE
fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) DESERIALISE
#endif
