"""Reading an AcadosOcp, in the forms of acados 0.2.2 and 0.6. acados_template itself is never imported here."""


def is_acados_ocp(value: object) -> bool:
    return any(each.__name__ in ("AcadosOcp", "AcadosMultiphaseOcp") for each in type(value).__mro__)
