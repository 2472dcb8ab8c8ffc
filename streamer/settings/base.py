"""What every table of the configuration has in common."""

from pydantic import BaseModel, ConfigDict, ValidationInfo


class Table(BaseModel):
    """Unknown keys are errors. A field's docstring is its documentation."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
    )


def is_stored(info: ValidationInfo) -> bool:
    """Whether the settings come from a session file, where a `SecretStr` is only asterisks."""
    return "stored" in (info.context or {})
