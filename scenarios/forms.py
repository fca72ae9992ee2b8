"""The forms that a value takes in a scenario: numbers, names and series."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from gridshift.scenarios.findings import nearest

LARGEST = 1e15  # keeps every product of the model's numbers finite


class Refusal(ValueError):
    """Raised by a validator, with the cause and the remedy as its two arguments."""


class Strict(BaseModel):
    """A TOML table that takes no unknown key and converts no value."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def _name(value: object) -> object:
    return str(value) if type(value) is int else value


def _printable(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise Refusal(f"{name!r} is blank or has a control character", "Use a printable name")
    return name


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Numbers = Annotated[list[Number], Field(min_length=1)]
Name = Annotated[str, BeforeValidator(_name), AfterValidator(_printable)]


class Daily(Strict):
    daily: Annotated[list[Number], Field(min_length=24, max_length=24)]


class Distribution(Strict):
    distribution: Literal["laplace", "normal", "uniform"]
    mean: Number = 0.0
    std: NonNegative = 0.0
    low: Number = 0.0
    high: Number = 0.0

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        law, given = self.distribution, self.model_fields_set - {"distribution"}
        if law == "uniform" and given != {"low", "high"}:
            raise Refusal("a uniform law takes low and high", "Give those two alone")
        if law != "uniform" and given - {"mean"} != {"std"}:
            raise Refusal(f"a {law} law takes std and, if not 0, mean", "Give those alone")
        if self.low > self.high:
            raise Refusal(f"low ({self.low:g}) is above high ({self.high:g})", "Swap them")
        return self

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        if self.distribution == "uniform":
            return (self.low + self.high) / 2, (self.high - self.low) / 12**0.5
        return self.mean, self.std


class Chain(Strict):
    values: Numbers
    transitions: list[list[NonNegative]]

    @model_validator(mode="after")
    def _is_stochastic(self) -> Self:
        size = len(self.values)
        if len(self.transitions) != size or any(len(row) != size for row in self.transitions):
            raise Refusal(
                f"transitions is not {size} by {size}", "Give a row and a column for each value"
            )
        for number, row in enumerate(self.transitions, 1):
            if abs(sum(row) - 1) > 1e-6:
                raise Refusal(
                    f"row {number} of transitions sums to {sum(row):.7g}",
                    "Make each row, the chances of each next value, sum to 1",
                )
        return self


class Markovian(Strict):
    markov: Chain


# Tags are in angle brackets so that they can be told from keys in an error's location.
TABLE_FORMS: dict[str, type[Strict]] = {
    "<daily>": Daily,
    "<distribution>": Distribution,
    "<markov>": Markovian,
}


def _form(value: Any) -> str | None:
    if isinstance(value, dict):
        forms = [tag.strip("<>") for tag in TABLE_FORMS]
        named = [key for key in value if key in forms] or [nearest(key, forms) for key in value]
        return next((f"<{form}>" for form in named if form), None)
    return "<list>" if isinstance(value, list) else "<number>"


def _inline(value: object) -> object:
    if isinstance(value, dict) and "file" in value:
        raise Refusal("a series cannot be read from a file", "List its values in the scenario")
    return value


Spec = float | list[float] | Daily | Distribution | Markovian
SeriesForm = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[Numbers, Tag("<list>")]
    | Annotated[Daily, Tag("<daily>")]
    | Annotated[Distribution, Tag("<distribution>")]
    | Annotated[Markovian, Tag("<markov>")],
    Discriminator(_form),
    BeforeValidator(_inline),
]
