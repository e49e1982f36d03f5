"""The junction's stages: recordings, survey, model, design and build."""
