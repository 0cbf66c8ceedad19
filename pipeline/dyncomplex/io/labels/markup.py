"""Hypnograms in the XML of Compumedics, Philips Alice and the National Sleep Research Resource."""

import math
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from dyncomplex.io.failures import Refusal, listing, shorten
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.signals import Mark
from dyncomplex.io.tabular.numbers import parse_number

# The format fixes these codes, so they need no map.
_PROFUSION_STAGES = {
    "0": "Wake", "1": "Stage 1", "2": "Stage 2", "3": "Stage 3", "4": "Stage 4", "5": "REM",
    "6": "Movement", "9": "Unscored",
}  # fmt: skip
_NO_STAGES = "it holds no sleep stages in the NSRR, Compumedics or Alice layout. Check `labels`."


def labels_from_xml(text: str, timing: Timing) -> list[Mark]:
    """Return the stages and artefacts in any of the formats. Entities are refused, not expanded."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise Refusal("it defines XML entities, which are never expanded. Remove them.") from None
    except ParseError as error:
        raise Refusal(f"it is not complete XML ({error}). Copy or export it again.") from None
    if (staging := root.find(".//{*}StagingData")) is not None:
        return _from_alice(root, staging, timing)
    events, is_bad = root.findall(".//{*}ScoredEvent"), timing.vocabulary.is_bad
    artefacts = [_mark(event) for event in events if is_bad(_name(event))]
    _note_events({_name(e) for e in events if not is_bad(_name(e)) and not _is_stage(e)}, timing)
    codes = [_content(stage) for stage in root.findall(".//{*}SleepStage")]
    if codes:
        holder = next((e for e in root.iter() if e.find("{*}EpochLength") is not None), None)
        length = None if holder is None else _seconds(holder, "EpochLength")
        if length is not None and length <= 0:
            raise Refusal("its EpochLength is not positive. Export it again.")
        named = timing.vocabulary.is_named
        labels = [code if named(code) else _PROFUSION_STAGES.get(code, code) for code in codes]
        return timing.epochs(labels, length) + timing.shift(artefacts)
    stages = [_mark(event) for event in events if _is_stage(event)]
    if not stages:
        raise Refusal(_NO_STAGES)
    return timing.shift(stages + artefacts)


def _from_alice(root: Element, staging: Element, timing: Timing) -> list[Mark]:
    """An RML file gives each change of stage, by the scorer and perhaps also by the program."""
    stages = staging.findall("{*}UserStaging//{*}Stage")
    if not stages and (stages := staging.findall("{*}MachineStaging//{*}Stage")):
        timing.notes.append("The labels hold no scorer's stages, so the program's were used.")
    if not stages:
        raise Refusal(_NO_STAGES)
    events = root.findall(".//{*}Event")
    bad = (_alice_mark(e) for e in events if timing.vocabulary.is_bad(e.get("Type", "")))
    # Among changes of stage, an artefact without a duration would last until the next one.
    artefacts = [mark for mark in bad if mark.duration]
    _note_events({e.get("Type", "") for e in events} - {mark.text for mark in artefacts}, timing)
    return timing.shift([*map(_alice_mark, stages), *artefacts])


def _alice_mark(element: Element) -> Mark:
    onset = _as_seconds(element.get("Start", ""), "Start")
    duration = _as_seconds(element.get("Duration", "0"), "Duration")
    return Mark(onset, duration, element.get("Type", ""))


def _note_events(names: set[str], timing: Timing) -> None:
    if events := sorted(names - {""}):
        timing.notes.append(f"These labels are events, not states: {listing(events)}.")


def _content(element: Element | None) -> str:
    return "" if element is None else " ".join((element.text or "").split())


def _child(element: Element, tag: str) -> str:
    return _content(element.find(f"{{*}}{tag}"))


def _is_stage(event: Element) -> bool:
    return _child(event, "EventType").lower().startswith("stages")


def _name(event: Element) -> str:
    return (_child(event, "EventConcept") or _child(event, "Name")).partition("|")[0]


def _seconds(element: Element, tag: str) -> float:
    return _as_seconds(_child(element, tag), tag)


def _as_seconds(text: str, tag: str) -> float:
    value = parse_number(text, "," if "," in text else ".")
    if value is None or not math.isfinite(value) or value < 0:
        raise Refusal(f"its {tag} reads {shorten(text)!r}, not a number of seconds. Mend it.")
    return value


def _mark(event: Element) -> Mark:
    return Mark(_seconds(event, "Start"), _seconds(event, "Duration"), _name(event))
