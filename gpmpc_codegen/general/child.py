"""The program that runs a general problem file."""

from typing import Any

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.ocp.child import Define, serve
from gpmpc_codegen.ocp.from_acados import is_acados_ocp
from gpmpc_codegen.ocp.ocp import Ocp, statements_of
from gpmpc_codegen.storage import as_json
from gpmpc_codegen.toolchain.acados_python import provide_acados_template


def _from_acados(returned: object, given: Ocp) -> Ocp:
    if statements_of(given).symbols:
        raise GpmpcError("`define` both states a problem and returns an AcadosOcp. Do only one of those.")
    return Ocp.from_acados(returned)


def _state(define: Define, job: dict[str, Any]) -> dict[str, Any]:
    provide_acados_template()
    returned = define(given := Ocp(job["horizon"], job["period"]))
    returned = _from_acados(returned, given) if is_acados_ocp(returned) else returned
    stated = statements_of(returned if isinstance(returned, Ocp) else given)
    if stated.settings:
        raise GpmpcError("A problem file's settings belong in gpmpc.toml. Move them there from gpmpc.Ocp.")
    for name in ("horizon", "period"):
        if (brought := getattr(stated, name)) is None:
            setattr(stated, name, job[name])
        elif job[name] is not None and abs(brought - job[name]) > 1e-9 * brought:
            raise GpmpcError(
                f"It has a {name} of {brought:g}, and gpmpc.toml has {job[name]:g}. Remove controller.{name}."
            )
    return as_json(stated.problem())


if __name__ == "__main__":
    serve(_state)
