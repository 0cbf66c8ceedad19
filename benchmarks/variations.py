"""A run with four variations of one key, against the same run alone.

python benchmarks/variations.py [--write]
"""

import tempfile
from pathlib import Path

from harness import publish, table
from runs import compile_kernels
from simulated import write_cap
from stopwatch import timed

HEADING = ("Key", "Values", "Seconds", "Run alone", "Ratio", "Target", "Peak MB", "Verdict")
KEYS = {
    "compare.test": '["auto", "paired", "unpaired", "mixed"]',
    "measures.normalise": '["auto", "entropy", "size", "none"]',
    "var.order": "[2, 3, 4, 6]",
}
TARGET, LATE = 2, ("compare.test", "measures.normalise")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        compile_kernels(folder)
        for at in range(12):
            write_cap(folder / f"sim{at // 2}_{'AB'[at % 2]}.edf", 12, seconds=120, seed=at)

        def run(stem: str, vary: str = ""):
            recipe = folder / f"{stem}.toml"
            recipe.write_text('[[recordings]]\npath = "{subject}_{state}.edf"\n' + vary)
            return timed("-m", "dyncomplex", "run", recipe, "--out", folder / stem, "--jobs", 2)

        alone = run("alone").seconds
        for key, values in KEYS.items():
            varied = run(key, f'[vary]\n"{key}" = {values}\n')
            ratio = varied.seconds / alone
            verdict = ("met" if ratio < TARGET else "SHORT") if key in LATE else ""
            numbers = f"{varied.seconds:.0f}", f"{alone:.0f}", f"{ratio:.2f}"
            target, memory = TARGET if key in LATE else "", f"{varied.megabytes:.0f}"
            rows.append([f"`{key}`", f"`{values}`", *numbers, target, memory, verdict])
    print(text := table(HEADING, rows))
    publish("evidence/performance.md", {"variations": text})


if __name__ == "__main__":
    main()
