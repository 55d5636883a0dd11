"""The base of every model that users write, and the types of its fields."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PrivateAttr,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, core_schema

from cellcycler.spec import quantities as q
from cellcycler.spec.decimal_mark import ambiguous_mark, both_meanings
from cellcycler.spec.document import Table, Text
from cellcycler.spec.errors import InputError, Where, quoted, suggest
from cellcycler.spec.quantities import Kind, Quantity

MAX_ERRORS_SHOWN = 10


class Spec(BaseModel):
    """Unknown keys are errors. Attributes carry their unit (`capacity_ah`); aliases are the keys that users write."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    _table: Table | None = PrivateAttr(default=None)

    @model_validator(mode="wrap")
    @classmethod
    def _remember_place(cls, data: Any, handler: Callable[[Any], Self]) -> Self:
        if isinstance(data, dict):
            known = cls.known_keys()
            for key in data:
                if key not in known:
                    raise KeyProblem(key, _unknown(key, known))
                if data[key] is None:
                    raise KeyProblem(key, f"{key} has no value. Give it one, or remove the line.")
            for name, field in cls.model_fields.items():
                key = field.alias or name
                if isinstance(data.get(key), Text):
                    _refuse_thousands(key, data[key], field.annotation)
                    data[key] = _as_chosen(data[key], field.annotation)
        model = handler(data)
        if isinstance(data, Table):
            model._table = data
        return model

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def refuse_unknown_keys(cls, table: Table) -> None:
        for key in table:
            if key not in cls.known_keys():
                raise InputError(_unknown(key, cls.known_keys()), table.place(key))

    def where(self, key: str = "") -> Where:
        """Where a key, or else this mapping, was written."""
        return Where(type(self).__name__.lower()) if self._table is None else self._table.place(key)

    def typed(self) -> dict[str, str]:
        """The single values of this mapping, as they stood in the file."""
        return {key: value for key, value in (self._table or {}).items() if isinstance(value, str)}

    def written(self) -> dict[str, Any]:
        """Plain data in the form that users write, which validates back to exactly these values."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


def _unknown(key: object, known: list[str]) -> str:
    return f"unknown key {quoted(key)}. {suggest(str(key), known)}"


def _refuse_thousands(key: str, text: str, annotation: Any) -> None:
    """A count of 1.000 would pass for 1."""
    options = [annotation, *get_args(annotation)]
    is_count = any(
        option is int or (get_origin(option) is Annotated and get_args(option)[0] is int) for option in options
    )
    if is_count and ambiguous_mark(text.strip()):
        raise KeyProblem(key, f"{key} is ambiguous: {both_meanings(text.strip())}. Write it without a point or comma.")


def _as_chosen(text: Text, annotation: Any) -> str:
    """A word from a fixed choice may be written in any letter case."""
    options = [annotation, *get_args(annotation)]
    choices = [choice for option in options if get_origin(option) is Literal for choice in get_args(option)]
    return next((choice for choice in choices if str(choice).lower() == text.strip().lower()), text)


class KeyProblem(ValueError):
    """Raised in a model's validator, with a whole message, to blame one of its keys ("" for the mapping itself)."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Measured:
    """Marks a field as a quantity. A `float` field holds it in base units; a `Quantity` field keeps the unit too.

    It must be above zero unless a range is given.
    """

    def __init__(self, *kinds: Kind, low: float | None = None, high: float | None = None) -> None:
        self._kinds, self._low, self._high = kinds, low, high

    def read(self, value: object) -> Quantity:
        quantity = q.parse(value, *self._kinds)
        low, high = self._low, self._high
        if (quantity.value > 0 if low is None else quantity.value >= low) and (high is None or quantity.value <= high):
            return quantity
        bottom = Quantity(low or 0.0, quantity.unit)
        if high is not None:
            allowed = f"between {bottom} and {Quantity(high, quantity.unit)}"
        else:
            allowed = "above zero" if low is None else f"at least {bottom}"
        raise ValueError(f"is {quantity}, but must be {allowed}.")

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        def write(value: float | Quantity) -> str:
            return (value if isinstance(value, Quantity) else Quantity(value, self._kinds[0].unit)).exact()

        return core_schema.no_info_plain_validator_function(
            self.read if source is Quantity else lambda value: self.read(value).value,
            serialization=core_schema.plain_serializer_function_ser_schema(write),
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": "string", "pattern": r"[^\d\s.,+-]", "examples": [kind.example for kind in self._kinds]}


def _label(text: str) -> str:
    if not text.strip() or len(text) > 200 or not text.isprintable():
        raise ValueError("must be one line of 1 to 200 printable characters.")
    return str(text).strip()


Label = Annotated[str, AfterValidator(_label)]
Volts = Annotated[float, Measured(q.VOLTAGE)]
SignedVolts = Annotated[float, Measured(q.VOLTAGE, low=-1000, high=1000)]
Amperes = Annotated[float, Measured(q.CURRENT)]
AmpHours = Annotated[float, Measured(q.CHARGE)]
Ohms = Annotated[float, Measured(q.RESISTANCE)]
Seconds = Annotated[float, Measured(q.TIME)]
Delay = Annotated[float, Measured(q.TIME, low=0)]
Celsius = Annotated[float, Measured(q.TEMPERATURE, low=-80, high=200)]
Share = Annotated[float, Measured(q.SHARE, low=0, high=1)]
Rate = Annotated[Quantity, Measured(q.CURRENT, q.C_RATE)]

S = TypeVar("S", bound=Spec)


def validate(model: type[S], data: Any, where: Where) -> S:
    """The model for `data`, or an `InputError` with a line for each mistake."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A list whose only entry is wrong also counts as too short.
        found = [item for item in error.errors() if item["type"] != "too_short" or not item["input"]] or error.errors()
        lines = list(dict.fromkeys(_explain(details, data, where) for details in found))
        raise InputError("\n".join(lines[:MAX_ERRORS_SHOWN])) from None


def _explain(details: ErrorDetails, data: Any, where: Where) -> str:
    cause = details.get("ctx", {}).get("error")
    path = [*details["loc"], cause.key] if isinstance(cause, KeyProblem) else details["loc"]
    name = "the file"
    for part in path:
        if isinstance(data, dict) and part in data:
            where = data.place(str(part)) if isinstance(data, Table) else where
            name, data = str(part), data[part]
        elif isinstance(data, list) and isinstance(part, int) and part < len(data):
            data = data[part]
            where = data.where if isinstance(data, Table) else where
        if isinstance(data, Text) and (data.where.line or data.where.source.startswith("--")):
            where = data.where
    if isinstance(cause, KeyProblem):
        return f"{where}: {cause}"
    if details["type"] == "missing":
        return f'{where}: "{details["loc"][-1]}" is missing. Add it.'
    if details["type"] == "value_error":
        return f"{where}: {name} {cause}"
    wanted = _WANTED.get(details["type"]) or details["msg"].replace("Input should ", "").replace("'", '"')
    found = f"is {quoted(data)}, but " if isinstance(data, str | int | float) else ""
    return f"{where}: {name} {found}must {wanted}."


_WANTED = {
    "model_type": "hold keys and values, such as {key: value}",
    "dict_type": "hold keys and values, such as {key: value}",
    "tuple_type": 'be a list, with "- " before each entry',
    "list_type": 'be a list, with "- " before each entry',
    "too_short": "have more entries",
    "too_long": "have fewer entries",
    "string_type": "be text",
    "int_type": "be a whole number",
    "int_parsing": "be a whole number",
    "int_parsing_size": "be a smaller whole number",
    "float_parsing": "be a plain number with a decimal point",
    "bool_parsing": "be true or false",
}
