"""Short scripted scenes, which take the controller through the code that an ordinary run does not reach.

Each starts from a reset, close to its point of interest. They are laid out from the project's own routes, lines and
movements, and are the same in every run of `verify`.
"""

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.verification.scenes.at_lines import line_scenes
from gpmpc_codegen.junction.verification.scenes.encounters import encounters
from gpmpc_codegen.junction.verification.scenes.faults import fault_scenes
from gpmpc_codegen.junction.verification.scenes.script import Scene


def scenes_of(design: Design, seed: int = 0) -> list[Scene]:
    random = np.random.default_rng(seed)
    return [*line_scenes(design, random), *fault_scenes(design, random), *encounters(design, random)]
