/* Euler's method on the FMU of test_standard.py. Every step is taken by a new instance, from the bytes of the last. */

#include "unit.c"

#include <stdio.h>

#define MUST(call) \
    if ((call) != fmi3OK) exit(__LINE__)
#define STEPS 1000

static fmi3Instance instantiate(void) {
    return fmi3InstantiateModelExchange("a", token, NULL, fmi3False, fmi3False, NULL, NULL);
}

static fmi3Instance reborn(fmi3Instance old) {
    fmi3FMUState state = NULL;
    size_t size;
    MUST(fmi3GetFMUState(old, &state));
    MUST(fmi3SerializedFMUStateSize(old, state, &size));
    fmi3Byte *bytes = malloc(size);
    MUST(fmi3SerializeFMUState(old, state, bytes, size));
    MUST(fmi3FreeFMUState(old, &state));
    fmi3Instance made = instantiate();
    fmi3FreeInstance(old);
    MUST(fmi3DeserializeFMUState(made, bytes, size, &state));
    MUST(fmi3SetFMUState(made, state));
    MUST(fmi3FreeFMUState(made, &state));
    free(bytes);
    return made;
}

static void settle_event(fmi3Instance fmu) {
    fmi3Boolean flags[5];
    double next;
    MUST(fmi3UpdateDiscreteStates(fmu, flags, flags + 1, flags + 2, flags + 3, flags + 4, &next));
    MUST(fmi3EnterContinuousTimeMode(fmu));
}

int main(void) {
    fmi3ValueReference all[VARIABLES + WATCHED], input = 0, indicator = VARIABLES;
    double x[EXPOSED], rates[EXPOSED], values[VARIABLES + WATCHED], slope;
    const double u = 100;
    int events = 0;
    for (int k = 0; k < VARIABLES + WATCHED; k++) all[k] = k;
    while (kinds[input] != INPUT_KIND) input++;

    fmi3Instance fmu = instantiate();
    MUST(fmi3EnterInitializationMode(fmu, fmi3False, 0, 0, fmi3True, 1));
    MUST(fmi3SetFloat64(fmu, &input, 1, &u, 1));
    MUST(fmi3GetDirectionalDerivative(fmu, &indicator, 1, &input, 1, &u, 1, &slope, 1));
    MUST(fmi3ExitInitializationMode(fmu));
    settle_event(fmu);
    for (int step = 1; step <= STEPS; step++) {
        const double t = (double)step / STEPS, rising = u * (1 + 20 * t);
        fmi3Boolean is_event, terminate;
        fmu = reborn(fmu);
        MUST(fmi3GetContinuousStates(fmu, x, EXPOSED));
        MUST(fmi3GetContinuousStateDerivatives(fmu, rates, EXPOSED));
        for (int k = 0; k < EXPOSED; k++) x[k] += rates[k] / STEPS;
        MUST(fmi3SetTime(fmu, t));
        MUST(fmi3SetContinuousStates(fmu, x, EXPOSED));
        MUST(fmi3SetFloat64(fmu, &input, 1, &rising, 1));
        MUST(fmi3GetFloat64(fmu, all, VARIABLES + WATCHED, values, VARIABLES + WATCHED));
        MUST(fmi3GetDirectionalDerivative(fmu, &indicator, 1, &input, 1, &u, 1, &slope, 1));
        MUST(fmi3CompletedIntegratorStep(fmu, fmi3True, &is_event, &terminate));
        if (!is_event) continue;
        events++;
        MUST(fmi3EnterEventMode(fmu));
        settle_event(fmu);
    }
    MUST(fmi3Terminate(fmu));
    fmi3FreeInstance(fmu);
    printf("%d %.9g\n", events, fmin(x[0], x[1]));
    return 0;
}
