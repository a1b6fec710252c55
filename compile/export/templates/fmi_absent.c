/* ---- What the standard wants every FMU to export, and this one has no use for ---- */

#define ABSENT \
    { return complain(instance, fmi3Error, "This FMU is for Model Exchange, and does not offer this function."); }
#define NOVALUES \
    { return count ? complain(instance, fmi3Error, "All variables of this FMU are of type Float64.") : fmi3OK; }
#define REFERENCES fmi3Instance instance, const fmi3ValueReference references[], size_t count
#define ACCESSORS(get, set, Type) \
    fmi3Status get(REFERENCES, Type values[], size_t n) NOVALUES \
    fmi3Status set(REFERENCES, const Type values[], size_t n) NOVALUES

ACCESSORS(fmi3GetFloat32, fmi3SetFloat32, fmi3Float32)
ACCESSORS(fmi3GetInt8, fmi3SetInt8, fmi3Int8)
ACCESSORS(fmi3GetUInt8, fmi3SetUInt8, fmi3UInt8)
ACCESSORS(fmi3GetInt16, fmi3SetInt16, fmi3Int16)
ACCESSORS(fmi3GetUInt16, fmi3SetUInt16, fmi3UInt16)
ACCESSORS(fmi3GetInt32, fmi3SetInt32, fmi3Int32)
ACCESSORS(fmi3GetUInt32, fmi3SetUInt32, fmi3UInt32)
ACCESSORS(fmi3GetInt64, fmi3SetInt64, fmi3Int64)
ACCESSORS(fmi3GetUInt64, fmi3SetUInt64, fmi3UInt64)
ACCESSORS(fmi3GetBoolean, fmi3SetBoolean, fmi3Boolean)
ACCESSORS(fmi3GetString, fmi3SetString, fmi3String)

fmi3Status fmi3GetBinary(REFERENCES, size_t sizes[], fmi3Binary values[], size_t n) NOVALUES
fmi3Status fmi3SetBinary(REFERENCES, const size_t sizes[], const fmi3Binary values[], size_t n) NOVALUES
fmi3Status fmi3GetClock(REFERENCES, fmi3Clock values[]) NOVALUES
fmi3Status fmi3SetClock(REFERENCES, const fmi3Clock values[]) NOVALUES

fmi3Status fmi3GetAdjointDerivative(REFERENCES, const fmi3ValueReference knowns[], size_t n, const fmi3Float64 seed[],
                                    size_t m, fmi3Float64 out[], size_t k) ABSENT
fmi3Status fmi3GetIntervalDecimal(REFERENCES, fmi3Float64 a[], fmi3IntervalQualifier b[]) ABSENT
fmi3Status fmi3GetIntervalFraction(REFERENCES, fmi3UInt64 a[], fmi3UInt64 b[], fmi3IntervalQualifier c[]) ABSENT
fmi3Status fmi3GetShiftDecimal(REFERENCES, fmi3Float64 a[]) ABSENT
fmi3Status fmi3GetShiftFraction(REFERENCES, fmi3UInt64 a[], fmi3UInt64 b[]) ABSENT
fmi3Status fmi3SetIntervalDecimal(REFERENCES, const fmi3Float64 a[]) ABSENT
fmi3Status fmi3SetIntervalFraction(REFERENCES, const fmi3UInt64 a[], const fmi3UInt64 b[]) ABSENT
fmi3Status fmi3SetShiftDecimal(REFERENCES, const fmi3Float64 a[]) ABSENT
fmi3Status fmi3SetShiftFraction(REFERENCES, const fmi3UInt64 a[], const fmi3UInt64 b[]) ABSENT
fmi3Status fmi3GetOutputDerivatives(REFERENCES, const fmi3Int32 orders[], fmi3Float64 values[], size_t n) ABSENT
fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance instance, fmi3ValueReference a, size_t *n) ABSENT
fmi3Status fmi3GetVariableDependencies(fmi3Instance instance, fmi3ValueReference a, size_t b[], fmi3ValueReference c[],
                                       size_t d[], fmi3DependencyKind e[], size_t n) ABSENT
fmi3Status fmi3EnterConfigurationMode(fmi3Instance instance) ABSENT
fmi3Status fmi3ExitConfigurationMode(fmi3Instance instance) ABSENT
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance instance) ABSENT
fmi3Status fmi3EnterStepMode(fmi3Instance instance) ABSENT
fmi3Status fmi3ActivateModelPartition(fmi3Instance instance, fmi3ValueReference clock, fmi3Float64 t) ABSENT
fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 t, fmi3Float64 h, fmi3Boolean a, fmi3Boolean *b,
                      fmi3Boolean *c, fmi3Boolean *d, fmi3Float64 *e) ABSENT

static fmi3Instance no_instance(fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger) {
    if (logger) logger(environment, fmi3Error, categories[fmi3Error], "This FMU is for Model Exchange only.");
    return NULL;
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String a, fmi3String b, fmi3String c, fmi3Boolean d, fmi3Boolean e,
                                         fmi3Boolean f, fmi3Boolean g, const fmi3ValueReference h[], size_t n,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback update) {
    return no_instance(environment, logger);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String a, fmi3String b, fmi3String c, fmi3Boolean d, fmi3Boolean e,
                                               fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                               fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    return no_instance(environment, logger);
}
