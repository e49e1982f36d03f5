"""The junction's stages: recordings, survey, model, design and build."""

from gpmpc_codegen.junction.pipeline.stages import JunctionPipeline

__all__ = ["JunctionPipeline"]
