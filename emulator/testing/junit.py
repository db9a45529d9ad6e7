"""JUnit XML, as Jenkins, GitLab and GitHub actions read it."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from emulator.files.output import write_text

Problem = Literal["failure", "error", "skipped"]
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    time_s: float
    problem: Problem | None = None
    message: str = ""
    details: str = ""


def write_junit(
    path: Path, suite_name: str, cases: Sequence[Case], properties: Mapping[str, str] | None = None
) -> None:
    counts = Counter(case.problem for case in cases)
    totals = {
        "name": suite_name,
        "tests": str(len(cases)),
        "failures": str(counts["failure"]),
        "errors": str(counts["error"]),
        "time": f"{sum(case.time_s for case in cases):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped=str(counts["skipped"]))
    if properties:
        listed = SubElement(suite, "properties")
        listed.extend(Element("property", name=name, value=value) for name, value in properties.items())
    for case in cases:
        element = SubElement(
            suite, "testcase", classname=case.group, name=case.name, time=f"{case.time_s:.3f}"
        )
        if case.problem:
            SubElement(element, case.problem, message=case.message).text = case.details or case.message
        elif case.details:
            SubElement(element, "system-out").text = case.details
    indent(root)
    body = _NOT_IN_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    write_text(path, f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n')
