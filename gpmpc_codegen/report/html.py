"""The report: one page that needs no other file and no network."""

import base64
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from gpmpc_codegen.junction.report.evidence import Evidence, Origins
from gpmpc_codegen.junction.report.verdict import QUESTIONS, answer_to, cautions, findings, passed_in_traffic
from gpmpc_codegen.report import reach, wording

_PAGE = Path(__file__).with_name("page")


def render_report(
    name: str,
    evidence: Evidence,
    pictures: Mapping[str, bytes],
    animation: Mapping[str, Any],
    origins: Origins,
) -> str:
    """`pictures` are PNG files."""
    found, runs = findings(evidence), passed_in_traffic(evidence)
    return _render(
        "report.html.jinja",
        name=name,
        evidence=evidence,
        findings=found,
        answers={question: answer_to(question, found, runs) for question in QUESTIONS},
        runs=runs,
        cautions=list(cautions(evidence)),
        pictures={key: base64.b64encode(content).decode() for key, content in pictures.items()},
        animation=animation,
        origins=origins,
    )


def render_run(words: str, animation: Mapping[str, Any]) -> str:
    """One run's animation, on a page of its own."""
    return _render("run.html.jinja", words=words, animation=animation)


def _render(template: str, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": wording.cell, "percent": wording.percent}
    script = (_PAGE / "animation.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(
        **context, wording=wording, reach=reach, script=script, script_hash=digest
    )
