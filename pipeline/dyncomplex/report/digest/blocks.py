"""A few claims under a heading, and the room that they take in a terminal."""

from dataclasses import dataclass

from dyncomplex.report.wording import wrapped


@dataclass(frozen=True)
class Claim:
    """One sentence; ``kind`` is the fate of the measures that it names."""

    lead: str
    words: str = ""
    kind: str = ""

    @property
    def text(self) -> str:
        return f"{self.lead} {self.words}".strip()


@dataclass(frozen=True)
class Block:
    title: str
    basis: str
    claims: list[Claim]

    @property
    def heading_lines(self) -> list[str]:
        basis = f" ({self.basis[0].lower()}{self.basis[1:]})" if self.basis else ""
        return wrapped(self.title + basis)

    @property
    def claim_lines(self) -> list[str]:
        return [line for claim in self.claims for line in wrapped(claim.text, "- ")]
