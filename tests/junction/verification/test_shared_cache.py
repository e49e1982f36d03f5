"""Projects share models and the reference's judgements only where all that went into them is the same."""

import shutil

import pytest
from running import plant

from gpmpc_codegen.commands.junction.verify import verify_build
from gpmpc_codegen.junction.prediction import training
from gpmpc_codegen.junction.verification.against_reference import Judge
from gpmpc_codegen.shared_cache import shared_file


class NotSharedError(Exception):
    pass


def refuse(*_):
    raise NotSharedError


def test_a_model_serves_a_copy_but_not_other_recordings_and_not_when_damaged(paper, own_paper, tmp_path, monkeypatch):
    def untrained(name):
        shutil.rmtree((project := own_paper(name=name)).project.generated)
        return project

    same, other, later = map(untrained, ("same", "other", "later"))
    monkeypatch.setattr(training, "train_model", refuse)
    assert same.model and same.model_file.read_bytes() == paper.model_file.read_bytes()

    tracks = other.project.folder / "synthetic_tracks.csv"
    tracks.write_text("".join(tracks.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(NotSharedError):
        assert other.model

    monkeypatch.setenv("GPMPC_SHARED_CACHE", str(tmp_path))
    shared_file("model", later.training_key, ".npz").write_bytes(paper.model_file.read_bytes()[:-100])
    with pytest.raises(NotSharedError):
        assert later.model


def test_judgements_serve_a_copy_but_no_run_that_differs(own_short, monkeypatch):
    project = own_short("[verify]\ninput_tolerance = 0.04\n")
    shutil.rmtree(project.project.generated / "verdicts")
    monkeypatch.setattr(Judge, "errors", refuse)
    project = project.variant(solver={"precision": "float32"})
    assert verify_build(project, "host", "static").passed
    plant(project.on_host("static", "float64"), "src/gpmpc_problem.c", "= guidance.speed;", "= guidance.speed + 1e-12;")
    with pytest.raises(NotSharedError):
        verify_build(project, "host", "static")


@pytest.mark.parametrize(
    "changes", [{"ego": {"speed": 8.0}}, {"controller": {"time_gap": 1.1}}, {"solver": {"max_iterations": 7}}]
)
def test_another_design_is_judged_afresh(paper, changes):
    assert paper.variant(**changes).reference_key != paper.reference_key
