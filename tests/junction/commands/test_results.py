"""Results as they are kept on disk, and read back."""

import json

import pytest

from gpmpc_codegen.commands.public import as_dictionary
from gpmpc_codegen.commands.results import read_result
from gpmpc_codegen.junction.pipeline import fingerprints
from gpmpc_codegen.resources import PACKAGE
from gpmpc_codegen.storage import write_json
from gpmpc_codegen.verification.checks import Check

STACK = Check("stack", "From a file whose name is not UTF-8: \udcff", 900, 800, "bytes")


def test_a_result_is_read_back_with_its_integers_and_its_text(tmp_path):
    write_json(tmp_path / "check.json", as_dictionary(STACK))
    found = read_result(tmp_path / "check.json", Check)
    assert repr(found) == repr(STACK) and found.passed is False


@pytest.mark.parametrize(
    "text", ["", "[]", '{"name": "stack"}', "[" * 5000, json.dumps(as_dictionary(STACK) | {"value": None})], ids=len
)
def test_a_file_that_is_damaged_or_of_another_shape_counts_as_missing(tmp_path, text):
    (tmp_path / "check.json").write_text(text)
    assert read_result(tmp_path / "check.json", Check) is None


def test_no_hashed_code_has_moved_from_under_its_pattern():
    for pattern in (*fingerprints._GENERATING_CODE, *fingerprints._PROBLEM_CODE):
        assert list(PACKAGE.glob(pattern)), pattern
