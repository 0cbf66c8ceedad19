"""One simulated night, in imitations of what scoring programs and spreadsheets export."""

import datetime

import numpy as np
import pytest

from layouts import epochs_and_bouts, spans

NIGHT = ["W", "W", "W", "N1", "N2", "N2", "N2", "N2", "N3", "N3", "N3", "N2", "REM", "REM"]
START = datetime.datetime(2024, 3, 14, 23, 57)
EPOCHS, BOUTS = epochs_and_bouts(NIGHT)
WITH_EVENTS = sorted([*EPOCHS, (95, 107, "Hypopnea"), (241, 245, "Arousal")])
LUNA = "class\tinstance\tchannel\tstart\tstop\tmeta"
REMLOGIC = "Patient:\tX\n\nSleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]"


def table(header, pattern, rows=EPOCHS, names="W/N1/N2/N3/REM"):
    """a, b and d are seconds; t, u and v the start, end and last second; n an epoch; s a label."""
    spelled = dict(zip(["W", "N1", "N2", "N3", "REM"], names.split("/"), strict=True))

    def line(a, b, label):
        t, u, v = (START + datetime.timedelta(seconds=each) for each in (a, b, b - 1))
        return pattern.format(
            a=a, b=b, d=b - a, t=t, u=u, v=v, n=a // 30 + 1, s=spelled.get(label, label),
            elapsed=f"00:{a // 60:02}:{a % 60:02}", length=f"{(b - a) // 60}:{(b - a) % 60:02}",
        )  # fmt: skip

    return "\n".join([header] * bool(header) + [line(*row) for row in rows]) + "\n"


EXPORTS = {
    "DOMINO profile": table(
        "Start Time: 14.03.2024 23:57:00\nEvents list: Stadium 3,Rem,Wach\nRate: 30 s\n",
        "{t:%X},000; {s}",
        names="Wach/Stadium 1/Stadium 2/Stadium 3/Rem",
    ),
    "DOMINO ranges": table("Unit: s\n", "{t:%d.%m.%Y %X},000-{u:%X},000; {d};{s}", BOUTS),
    "RemLogic, with an event across two stages": table(
        REMLOGIC, "{s}\tLeft\t{t:%X}\tSLEEP-{s}\t{d}", names="W/S1/S2/S3/R"
    )
    + "S2\tLeft\t00:00:55\tAPNEA-OBSTRUCTIVE\t25",
    "Noxturnal": table(
        "Event,Duration,Start Time,End Time,Start Epoch\n[],[s],[],[],[#]",
        "{s},{d},{t:%d/%m/%Y %X},{u:%d/%m/%Y %X},{n}",
        WITH_EVENTS,
    ),
    "Natus": table("Epoch\tTime\tDuration\tTitle", "{n}\t{t:%X}\t{d} sec\tSleep_Stage_{s}"),
    "Grass Twin": table("", "{n},{t:%X}.00,Stage - {s}", BOUTS),
    "Compumedics durations": table("Start,Duration,Stage", "{t:%X},{length}.0,{s}", BOUTS),
    "Sleepware": table("Stage,Time,Epoch,Date", "{s},{t:%I:%M:%S %p},{n},{t:%m/%d/%Y}"),
    "Alice RML": '<PatientStudy xmlns="urn:x"><Event Type="Hypopnea" Start="95"/><StagingData>'
    '<MachineStaging><Stage Type="REM" Start="0"/></MachineStaging><UserStaging><AASM>'
    + table("", '<Stage Type="{s}" Start="{a}"/>', BOUTS, "Wake/NonREM1/NonREM2/NonREM3/REM")
    + "</AASM></UserStaging></StagingData></PatientStudy>",
    "Luna": table(LUNA, "{s}\t.\t.\t{a}.000\t{b}.000\t.", WITH_EVENTS),
    "Luna, by lengths": table(LUNA, "{s}\t.\t.\t{t:%X}\t+{d}\t.", BOUTS),
    "Luna, by epochs": table(LUNA, "{s}\t.\t.\te:{n}\te:{n}\t."),
    "YASA": table("Epoch,Stage,Confidence", "{n},{s},0.{b}"),
    "U-Sleep": table("EPOCH=30.0s\nSTART=2024/03/14-23:57:00", "{s}"),
    "Dreem": table(
        "Scorer Time: 03/14/24 - 23:57:00\n\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]",
        "SLEEP-{s}\t{t:%X}\tSLEEP-{s}\t30",
        names="S0/S1/S2/S3/REM",
    ),
    "Visbrain, with a header": table("Stage\tDuration", "{s}\t{b}.0", BOUTS),
    "a range": table("Time,Stage", "{t:%X} - {u:%X},{s}", BOUTS),
    "ends at the last second": table("Start,End,Stage", "{t:%X},{v:%X},{s}"),
    "units in the cells": table("Start,Duration,Stage", "{a} s,{d} s,{s}", BOUTS),
    "a summary below": table("Epoch,Time,Stage", "{n},{t:%X},{s}") + "\nSummary\nTST,5.5\nW,1.5",
    "French times": table("Début;Stade", "{t:%Hh%Mm%Ss};{s}", BOUTS),
    "Spanish times": table("Hora;Fase", "{t:%I:%M:%S %p};{s}")
    .replace("PM", "p. m.")
    .replace("AM", "a. m."),
    "Chinese dates": table("时间,分期", "{t:%Y}年{t:%m}月{t:%d}日 {t:%X},{s}"),
    "weekdays": table("time,stage", "{t:%a %b %d %X %Y},{s}"),
    "pandas timedeltas": table("onset,stage", "0 days {elapsed},{s}", BOUTS),
    "spaces and decimal commas": table("End Stage", "{u:%d.%m.%Y %X},000 {s}", BOUTS),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports(wrap, tmp_path, export):
    (tmp_path / "a.txt").write_text(EXPORTS[export], encoding="utf-8")
    recording = wrap(
        np.zeros((2, 4200)), sfreq=10, labels=tmp_path / "a.txt", start_time="23:57:00"
    )
    assert spans(recording) == BOUTS


NSRR_EVENT = (
    "<ScoredEvent><EventType>{}</EventType><EventConcept>{}</EventConcept>"
    "<Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
)
WITH_ONE_EVENT = {
    "NSRR": "<PSGAnnotation>"
    + "".join(NSRR_EVENT.format("Stages|Stages", s, a, b - a) for a, b, s in BOUTS)
    + NSRR_EVENT.format("", "NAME|NAME ()", 130, 10)
    + "</PSGAnnotation>",
    "Alice": EXPORTS["Alice RML"].replace('Hypopnea" Start="95', 'NAME" Start="130" Duration="10'),
    "RemLogic": table(REMLOGIC, "{s}\tLeft\t{t:%X}\tSLEEP-{s}\t{d}")
    + "N2\tLeft\t23:59:10\tNAME\t10",
}


@pytest.mark.parametrize("export", WITH_ONE_EVENT)
@pytest.mark.parametrize(("name", "bad"), [("Artifact", []), ("Arousal", ["arousal"])])
def test_bad_events_are_cut_out_in_every_format(wrap, tmp_path, export, name, bad):
    (tmp_path / "a.txt").write_text(WITH_ONE_EVENT[export].replace("NAME", name), encoding="utf-8")
    keys = {"labels": tmp_path / "a.txt", "start_time": "23:57:00", "states": {"bad": bad}}
    recording = wrap(np.zeros((2, 4200)), sfreq=10, **keys)
    assert spans(recording) == BOUTS
    assert [(each.start, each.stop) for each in recording.segments] == [(0, 1300), (1400, 4200)]
