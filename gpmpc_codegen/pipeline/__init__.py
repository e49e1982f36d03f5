"""Runs the stages that are out of date, in order. A stage's output records a hash of all that went into it.

Heavy modules are imported inside the stages, so that finding everything up to date takes no time.
"""

from gpmpc_codegen.pipeline.stages import Pipeline

__all__ = ["Pipeline"]
