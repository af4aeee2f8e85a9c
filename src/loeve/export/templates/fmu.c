/* An FMI 2.0 co-simulation unit around the model above. It declares the standard's few types itself, so it
 * compiles with no other file. Define FMI2_FUNCTION_PREFIX to link several units statically. */

#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#if defined(FMI2_FUNCTION_PREFIX)
#define JOIN_EXPANDED(a, b) a##b
#define JOIN(a, b) JOIN_EXPANDED(a, b)
#define FMI(type, name) type JOIN(FMI2_FUNCTION_PREFIX, fmi2##name)
#elif defined(_WIN32)
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#else
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3, CO_SIMULATION = 1 };
typedef void (*Logger)(void *environment, const char *instance, int status, const char *category, const char *format, ...);

typedef struct {
    Logger logger;
    void (*allocate)(void), (*release)(void), (*finished)(void);
    void *environment;
} Callbacks;

/* A value reference is a place in `values`: the state, the present inputs, then each earlier row of them. */
#define NVALUES (@_NX + @_NI * (NPAST + 1))
#define INPUTS(s, lag) ((s)->values + @_NX + @_NI * (lag))

typedef struct {
    double values[NVALUES + 1], slopes[@_NI + 1];
    double phase; /* Discrete: the samples since the last one that was taken. At 1, the next is due. */
    int started, fresh; /* Whether the start is final, and whether no time has passed since. */
} State;

typedef struct {
    State state;
    Logger logger;
    void *environment;
    char name[128];
} Unit;

static int fail(Unit *unit, const char *message)
{
    if (unit && unit->logger) unit->logger(unit->environment, unit->name, FAILED, "logStatusError", "%s", message);
    return FAILED;
}

/* A start value that was left at its default follows the others: a hidden state takes what the outputs suggest,
 * and an earlier value the present one. */
static void complete_start(State *s)
{
    for (int i = 0; i < NVALUES; i++) {
        const int equation = i / STRIDE;
        if (s->values[i] != defaults[i]) continue;
        if (i >= @_NX + @_NI) {
            s->values[i] = s->values[i - @_NI];
        } else if (i < @_NX && i % STRIDE) {
            s->values[i] = s->values[i - 1];
        } else if (i < @_NX && equation >= @_NY) {
            for (int j = 0; j < @_NY; j++)
                s->values[i] += hidden[equation - @_NY][j] * (s->values[j * STRIDE] - defaults[j * STRIDE]);
        }
    }
}

#if DISCRETE
#define BEAT 1e-6 /* In samples: how near to a sample's time counts as at it. */

/* Take the sample that is due, with the present inputs. The first one is the start itself. */
static void take_sample(State *s)
{
    double u[@_NU + 1] = {0.0};
    for (int j = 0; j < @_NU; j++) u[j] = INPUTS(s, taps[j][1])[taps[j][0]];
    if (!s->fresh) $_step(s->values, u, s->values);
    memmove(INPUTS(s, 1), INPUTS(s, 0), sizeof(double) * @_NI * NPAST);
    s->phase = 0.0;
}

/* A sample that is due stays open until time moves on, so that it follows inputs that are set in the meantime. */
static void observe(State *s)
{
    if (s->phase == 1.0 && !s->fresh) take_sample(s);
}

static int advance(State *s, double dt)
{
    for (double left = dt / @_DT; left > BEAT;) {
        if (s->phase == 1.0) take_sample(s);
        const double part = fmin(left, 1.0 - s->phase);
        for (int j = 0; j < @_NI; j++) INPUTS(s, 0)[j] += s->slopes[j] * part * @_DT;
        s->phase = s->phase + part > 1.0 - BEAT ? 1.0 : s->phase + part;
        s->fresh = 0;
        left -= part;
    }
    return OK;
}
#else
/* Outputs that are formulas of the state follow the present inputs at once. */
static void observe(State *s)
{
    if (ALGEBRAIC) $_step(s->values, INPUTS(s, 0), 0.0, s->values);
}

static int advance(State *s, double dt)
{
    double next[@_NI + 1] = {0.0};
    for (int j = 0; j < @_NI; j++) next[j] = INPUTS(s, 0)[j] + s->slopes[j] * dt;
    if ($_step_linear(s->values, INPUTS(s, 0), RAMPS ? next : INPUTS(s, 0), dt, s->values)) return FAILED;
    memcpy(INPUTS(s, 0), next, sizeof(double) * @_NI);
    return OK;
}
#endif

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }

static int reset(State *s)
{
    memset(s, 0, sizeof(State));
    memcpy(s->values, defaults, sizeof defaults);
    s->phase = 1.0;
    s->fresh = 1;
    return OK;
}

FMI(int, Reset)(Unit *unit) { return reset(&unit->state); }

FMI(Unit *, Instantiate)(const char *name, int type, const char *guid, const char *resources, const Callbacks *callbacks, int visible, int logging)
{
    Unit *unit = calloc(1, sizeof(Unit));
    (void)resources, (void)visible, (void)logging;
    if (!unit) return NULL;
    if (name) strncpy(unit->name, name, sizeof unit->name - 1);
    if (callbacks) unit->logger = callbacks->logger, unit->environment = callbacks->environment;
    if (type != CO_SIMULATION || !guid || strcmp(guid, GUID)) {
        fail(unit, "This is a co-simulation unit, and needs the GUID of its own model description.");
        free(unit);
        return NULL;
    }
    reset(&unit->state);
    return unit;
}

FMI(void, FreeInstance)(Unit *unit) { free(unit); }

FMI(int, ExitInitializationMode)(Unit *unit)
{
    complete_start(&unit->state);
    unit->state.started = 1;
    return OK;
}

FMI(int, GetReal)(Unit *unit, const unsigned *references, size_t count, double *values)
{
    State seen = unit->state;
    if (!seen.started) complete_start(&seen);
    observe(&seen);
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= NVALUES) return fail(unit, "There is no variable with that reference.");
        values[i] = (references[i] >= @_NX && seen.started ? &unit->state : &seen)->values[references[i]];
    }
    return OK;
}

static int is_input(unsigned reference) { return reference >= @_NX && reference < @_NX + @_NI; }

FMI(int, SetReal)(Unit *unit, const unsigned *references, size_t count, const double *values)
{
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= NVALUES || (unit->state.started && !is_input(references[i])))
            return fail(unit, "Only inputs can be set once the unit has been initialized.");
        if (!isfinite(values[i])) return fail(unit, "Inputs and start values must be finite.");
        unit->state.values[references[i]] = values[i];
    }
    return OK;
}

FMI(int, SetRealInputDerivatives)(Unit *unit, const unsigned *references, size_t count, const int *orders, const double *values)
{
    for (size_t i = 0; i < count; i++) {
        if (!is_input(references[i]) || orders[i] < 1) return fail(unit, "Only inputs have derivatives to set.");
        if (orders[i] == 1) unit->state.slopes[references[i] - @_NX] = values[i];
    }
    return OK;
}

FMI(int, DoStep)(Unit *unit, double time, double dt, int final)
{
    State *s = &unit->state;
    (void)time, (void)final;
    if (!(dt >= 0.0 && dt <= LONGEST) || advance(s, dt)) return fail(unit, "The step is negative or too long.");
    memset(s->slopes, 0, sizeof s->slopes);
    for (int i = 0; i < @_NX; i += STRIDE)
        if (!(s->values[i] > escapes[i / STRIDE][0] && s->values[i] < escapes[i / STRIDE][1]))
            return fail(unit, "The model diverged. Check the inputs' units, or fit it with bounds.");
    return OK;
}

FMI(int, GetFMUstate)(Unit *unit, State **state)
{
    if (!*state && !(*state = malloc(sizeof(State)))) return fail(unit, "There is no memory for the state.");
    **state = unit->state;
    return OK;
}

FMI(int, SetFMUstate)(Unit *unit, const State *state)
{
    unit->state = *state;
    return OK;
}

FMI(int, FreeFMUstate)(Unit *unit, State **state)
{
    (void)unit;
    if (state) free(*state), *state = NULL;
    return OK;
}

/* The rest of the interface has nothing to do here, or is not offered. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define UNSUPPORTED { return fail(unit, "This unit does not offer that function."); }
#define ONLY_REALS { return count ? fail(unit, "Every variable of this unit is real.") : OK; }
FMI(int, SetDebugLogging)(Unit *unit, int on, size_t count, const char *const *categories) { return OK; }
FMI(int, SetupExperiment)(Unit *unit, int tolerant, double tolerance, double start, int stops, double stop) { return OK; }
FMI(int, EnterInitializationMode)(Unit *unit) { return OK; }
FMI(int, Terminate)(Unit *unit) { return OK; }
FMI(int, GetInteger)(Unit *unit, const unsigned *references, size_t count, int *values) ONLY_REALS
FMI(int, GetBoolean)(Unit *unit, const unsigned *references, size_t count, int *values) ONLY_REALS
FMI(int, GetString)(Unit *unit, const unsigned *references, size_t count, const char **values) ONLY_REALS
FMI(int, SetInteger)(Unit *unit, const unsigned *references, size_t count, const int *values) ONLY_REALS
FMI(int, SetBoolean)(Unit *unit, const unsigned *references, size_t count, const int *values) ONLY_REALS
FMI(int, SetString)(Unit *unit, const unsigned *references, size_t count, const char *const *values) ONLY_REALS
FMI(int, SerializedFMUstateSize)(Unit *unit, State *state, size_t *size) UNSUPPORTED
FMI(int, SerializeFMUstate)(Unit *unit, State *state, char *bytes, size_t size) UNSUPPORTED
FMI(int, DeSerializeFMUstate)(Unit *unit, const char *bytes, size_t size, State **state) UNSUPPORTED
FMI(int, GetDirectionalDerivative)(Unit *unit, const unsigned *unknowns, size_t count, const unsigned *knowns, size_t known, const double *seed, double *values) UNSUPPORTED
FMI(int, GetRealOutputDerivatives)(Unit *unit, const unsigned *references, size_t count, const int *orders, double *values) UNSUPPORTED
FMI(int, CancelStep)(Unit *unit) UNSUPPORTED
FMI(int, GetStatus)(Unit *unit, int kind, int *value) { return DISCARD; }
FMI(int, GetRealStatus)(Unit *unit, int kind, double *value) { return DISCARD; }
FMI(int, GetIntegerStatus)(Unit *unit, int kind, int *value) { return DISCARD; }
FMI(int, GetBooleanStatus)(Unit *unit, int kind, int *value) { return DISCARD; }
FMI(int, GetStringStatus)(Unit *unit, int kind, const char **value) { return DISCARD; }
