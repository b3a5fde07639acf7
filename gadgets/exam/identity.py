"""Whose scan it is. In doubt, scans are kept apart: joining two patients is far worse than joining nobody."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass, field

from gadgets.intake.scan import Scan
from gadgets.mrd.header import Header, Identifiers
from recon_core.errors import InputError

# What converters and anonymisers write in place of an identifier.
_PLACEHOLDER = re.compile(r"0*|x+|anon(ym(ous|i[sz]ed))?|unknown|none|null|na|patient|study|(patient|study)(id|name)")
SHORTEST_UID = 16  # a shorter one was made up, and may be the same for everyone


@dataclass(frozen=True)
class ExamIdentity:
    key: str = field(repr=False)  # holds identifiers: only its hash may be written anywhere
    by_name_only: bool  # nothing but the setting `exam_key` tells this patient from the next


def exam_identity(header: Header, exam_key: str) -> ExamIdentity | None:
    """None if the scan could be anyone's. Every identifier that is present must agree, even under one `exam_key`."""
    given = header.identifiers
    serial, patient_part, study_part = _measurement_parts(given.measurement)
    patient = (real(given.patient), patient_part)
    person = (*patient, real(given.patient_name), real(given.birth_date))
    if exam_key:
        return ExamIdentity(json.dumps(["named", exam_key, person]), by_name_only=not any(patient))
    study = (real(given.study), study_part, real(given.study_uid))
    if not ((any(patient) and any(study)) or len(study[2]) >= SHORTEST_UID):
        return None
    device = real(given.device) or serial
    return ExamIdentity(json.dumps(["header", device, person, study, given.frame_of_reference]), by_name_only=False)


def name_different_patients(first: Identifiers, second: Identifiers) -> bool:
    def differ(one: str, other: str) -> bool:
        return bool(real(one) and real(other)) and one.casefold() != other.casefold()

    if differ(first.patient_name, second.patient_name) or differ(first.birth_date, second.birth_date):
        return True
    if real(first.patient) and real(second.patient):
        return first.patient != second.patient
    parts = [_measurement_parts(given.measurement)[:2] for given in (first, second)]
    return all(map(all, parts)) and parts[0] != parts[1]


class OnePatient:
    """Guards files that end up in one output."""

    def __init__(self) -> None:
        self._sources: dict[Identifiers, str] = {}

    def check(self, source: str, identifiers: Identifiers) -> None:
        for other, other_source in self._sources.items():
            if name_different_patients(identifiers, other):
                raise InputError(f"this and {other_source} name different patients, so they cannot be one exam")
        self._sources.setdefault(identifiers, source)


def noise_key(header: Header, measurement: str) -> str | None:
    """Names a noise measurement on this header's scanner; None if the ID is not one of a kind."""
    unique = any(_measurement_parts(measurement)) or any(map(real, re.split(r"[\W_]", measurement)))
    return json.dumps(["noise", real(header.identifiers.device), measurement]) if unique else None


def scan_key(scan: Scan) -> str:
    """The same for a scan and its rescan. Scans without a name are the same only if their samples are."""
    first = scan.frames[0]
    if not scan.name:
        return hashlib.sha256(first.lines.samples.tobytes()).hexdigest()
    # Some sites give all scans one name. Another echo or inversion time is another contrast.
    return json.dumps([scan.name.casefold(), round(first.label.echo_time, 1), round(first.label.inversion_time)])


def real(identifier: str) -> str:
    """Empty in place of a placeholder."""
    return "" if _PLACEHOLDER.fullmatch(re.sub(r"[\W_]", "", identifier).lower()) else identifier


def _measurement_parts(measurement: str) -> tuple[str, ...]:
    """Device, patient and study of an ID shaped like Siemens' `serial_patient_study_measurement`."""
    parts = measurement.split("_")
    return tuple(parts[:3]) if len(parts) == 4 and real(parts[1]) and real(parts[2]) else ("", "", "")
