"""JUnit XML, which CI servers and test managers read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Case:
    name: str
    passed: bool
    detail: str


def junit(suite: str, cases: Sequence[Case], properties: Mapping[str, object]) -> bytes:
    totals = {"tests": str(len(cases)), "failures": str(sum(not case.passed for case in cases)), "errors": "0"}
    root = ElementTree.Element("testsuites", totals)
    group = ElementTree.SubElement(root, "testsuite", totals, name=suite, skipped="0")
    listed = ElementTree.SubElement(group, "properties")
    for name, value in properties.items():
        ElementTree.SubElement(listed, "property", name=name, value=str(value))
    for case in cases:
        element = ElementTree.SubElement(group, "testcase", classname=suite, name=case.name)
        if not case.passed:
            ElementTree.SubElement(element, "failure", message=case.detail)
        ElementTree.SubElement(element, "system-out").text = case.detail
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()
