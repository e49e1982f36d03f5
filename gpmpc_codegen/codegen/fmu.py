def fmu_context(*a):
    return {}
