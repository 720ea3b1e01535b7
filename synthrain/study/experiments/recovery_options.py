"""The truth and the fits of a recovery study, as a study file gives them."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

from pydantic import PositiveFloat, field_validator

from estimators import InputError
from estimators.errors import KeyInputError
from estimators.moments import FitOptions
from estimators.moments.model import Method
from synthrain.study.experiments.base import OBSERVATIONS
from synthrain.study.tables import under_key
from synthrain.truth.band_cell import BandCell, BandCellStatistics


class RecoveryFit(FitOptions):
    """A fit on trial: its options, and what it is told of the truth."""

    cell_radius_km: PositiveFloat | Literal["known", "estimated"] = "known"
    """The cell radius given to the fit, right or wrong. `known` is the true one, and `estimated` none."""
    test_model: bool = False
    """Also test each record against the model, for the metric `rejected`. That takes longer than the fit."""

    @field_validator("cell_radius_km", mode="before")
    @classmethod
    def _check_word(cls, value: Any) -> Any:
        if isinstance(value, str) and value not in ("known", "estimated"):
            raise InputError(f'should be a radius in km, "known" or "estimated", not {value!r}.')
        return value

    def arguments(self, true_radius_km: float) -> dict[str, Any]:
        """The keywords of ``StormRecord.fit``."""
        given = self.cell_radius_km
        radius = {"known": true_radius_km, "estimated": None}[given] if isinstance(given, str) else given
        return {name: getattr(self, name) for name in FitOptions.model_fields} | {"cell_radius_km": radius}


def as_band_cell(value: Any) -> BandCell:
    if isinstance(value, BandCell):
        return value
    keys = dict(value) if isinstance(value, Mapping) else {"kind": value}
    if (kind := keys.pop("kind", BandCell.kind)) != BandCell.kind:
        raise KeyInputError(
            ("kind",), f"a recovery study fits the model 'band-cell' only, not {kind!r}. Leave out this key."
        )
    by_statistics = keys.keys() & (BandCellStatistics.model_fields.keys() - BandCell.model_fields.keys())
    return BandCell.from_statistics(**keys) if by_statistics else BandCell(**keys)


def as_named_fits(value: Any) -> dict[str, RecoveryFit]:
    if isinstance(value, list | tuple):
        value = {str(name): name for name in value}
    if not isinstance(value, Mapping) or not value:
        raise InputError('name at least one estimator, as [estimators.exact] or estimators = ["published"].')
    fits = {}
    for name, keys in value.items():
        with under_key(name):
            if name == OBSERVATIONS:
                raise InputError("this name is taken by the sample moments. Choose another.")
            keys = keys.to_table() if isinstance(keys, FitOptions) else keys
            keys = {"method": keys} if isinstance(keys, str) else keys
            if not isinstance(keys, Mapping):
                raise InputError(f"should be a table of keys, not {keys!r}.")
            # A list of names that a scenario has changed arrives as tables of their kinds.
            options = {"method": name} | {
                "method" if key == "kind" else key: item for key, item in keys.items()
            }
            if options["method"] == name and name not in get_args(Method):
                raise InputError(
                    'this estimator has no method. Name it "exact" or "published", or set its key '
                    "`method` to one of these."
                )
            fits[name] = RecoveryFit(**options)
    return fits
