"""A fit as a DataTree, and as a netCDF file. docs/reference.md describes the format."""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError
from bayeswarp.files import replacing
from bayeswarp.inference.convergence import TEMPLATE_GRID, Diagnostics
from bayeswarp.model import labelling
from bayeswarp.model.clock import Clock
from bayeswarp.model.covariates import Covariates
from bayeswarp.model.design import Design, Learnt
from bayeswarp.model.draws import Draws, single
from bayeswarp.model.noise import PolyaTree
from bayeswarp.model.priors import LogNormal, Priors
from bayeswarp.model.specification import Specification
from bayeswarp.model.splines import LocalKnots, Splines
from bayeswarp.model.tempering import Tempering
from bayeswarp.modelling import Model
from bayeswarp.result.record import Record, Settings

FORMAT = 3
_SAVED_AS = {"local_knots": "spots"}
LARGE = 10_000  # numbers in an array that is worth compressing
TEMPLATE_DRAWS = 200  # on the fine grid, for readers that do not have this package


def to_tree(record: Record) -> xr.DataTree:
    """Put all of a fit in groups that ArviZ and xarray understand."""
    design, chains = record.design, record.settings.chains
    groups = {name: node.to_dataset() for name, node in design.trials.to_xarray().children.items()}
    groups["alignment"] = record.estimate
    groups["search"] = labelling.label(design, record.ambiguous, ["trial"]).to_dataset(
        name="ambiguous"
    )
    method = record.settings.method
    marks = {"inference_method": method, "approximate": int(method == "laplace")}
    if (draws := record.draws) is not None:
        judged = labelling.template_draws(draws, chains, design.clock.to_user(TEMPLATE_GRID))
        sampled = labelling.parameters(draws, chains, labelling.SAMPLED)
        sampled = sampled.assign(intensity=single(judged)).assign(record.own_variables)
        groups["posterior"] = sampled.assign_attrs(marks)
        groups["centring"] = labelling.parameters(draws, chains, labelling.AFTER_SAMPLING)
        time = design.clock.to_user(labelling.time_grid(design))
        fine = labelling.template_draws(draws.thinned(TEMPLATE_DRAWS), 1, time)
        groups["template"] = single(fine).to_dataset()
    if record.sample_stats is not None:
        groups["sample_stats"] = record.sample_stats
    if design.sizes["effect"]:
        values = labelling.label(design, design.covariates.values, ["row", "trial"])
        values = values.rename(row="effect").assign_coords(effect=design.covariates.names)
        groups["constant_data"] = values.to_dataset(name="covariates")
    if record.ranking is not None:
        groups["ranking"] = record.ranking.rename_axis("rank").to_xarray()
    description = {
        "model": model_as_json(design.model),
        "chosen": record.chosen and model_as_json(record.chosen),
        "settings": asdict(record.settings),
        "clock": asdict(design.clock),
        "splines": {_SAVED_AS.get(k, k): x for k, x in asdict(design.splines).items()},
        "cascade": asdict(design.polya),
        "discount": asdict(design.tempering),
        "shapes": design.basis.shapes,
        "lapses": design.lapses,
        "shares_gain": design.shares_gain,
        "bridges": design.basis.bridges,
        "learnt": asdict(design.learnt),
        "covariates": design.covariates.recipe(),
        "diagnostics": record.diagnostics and asdict(record.diagnostics),
        "warnings": record.warnings,
        "command": record.command,
    }
    attrs = {
        "bayeswarp_format": FORMAT,
        "bayeswarp": json.dumps(description, default=np.generic.item),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs | marks), **groups})


def from_tree(tree: xr.DataTree) -> Record:
    """Undo `to_tree`. Ids come from the data, and the arrays are matched to them by position."""
    description = json.loads(tree.attrs["bayeswarp"])
    if tree.attrs["bayeswarp_format"] == 1:
        description = _from_format_1(description)
    settings = Settings(**description["settings"])
    settings = replace(settings, given=tuple(settings.given))
    powers = description["discount"]
    trials = Trials.from_xarray(tree)
    covariates = Covariates.of(trials, (), {})
    if "constant_data" in tree.children:
        values = tree["constant_data"]["covariates"].to_numpy()
        covariates = Covariates.from_recipe(description["covariates"], values)
    design = Design.of(trials, _model(description["model"]), covariates)
    design = replace(
        design,
        clock=Clock(**description["clock"]),
        splines=_splines(description["splines"]),
        polya=PolyaTree(**description["cascade"]),
        tempering=Tempering(powers["power"], tuple(powers["within_leaves"]), tuple(powers["lost"])),
        lapses=description.get("lapses", False),
        shares_gain=description.get("shares_gain", False),
        learnt=Learnt(**description.get("learnt", {})),
        basis=replace(
            design.basis,
            cosines=settings.cosines,
            steep_ends=settings.steep_ends,
            shapes=tuple(map(tuple, description.get("shapes", ()))),
            bridges=description.get("bridges", False),
        ),
    )
    estimate = tree["alignment"].to_dataset()
    ids = {"condition": design.trials.conditions, "unit": design.trials.units}
    return Record(
        design=design,
        settings=settings,
        ambiguous=tree["search"]["ambiguous"].to_numpy(),
        warnings=tuple(description["warnings"]),
        draws=None if settings.method == "alignment" else _draws(tree, design, settings),
        own_variables=_own_variables(tree, design) if settings.sampler else None,
        sample_stats=tree["sample_stats"].to_dataset() if "sample_stats" in tree.children else None,
        diagnostics=description["diagnostics"] and Diagnostics(**description["diagnostics"]),
        saved_estimate=estimate.assign_coords(
            {x: np.asarray(ids[x]) for x in ids if x in estimate.dims}
        ),
        chosen=description.get("chosen") and _model(description["chosen"]),
        ranking=_ranking(tree) if "ranking" in tree.children else None,
        command=description["command"],
    )


def write(tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write the tree whole, or leave the path as it was."""

    def with_plain_ids(group: xr.Dataset) -> xr.Dataset:
        odd = [name for name, index in group.coords.items() if index.dtype.kind not in "iuf"]
        return group.assign_coords({x: [str(label) for label in group.indexes[x]] for x in odd})

    encoding = {
        group.path: {name: _packing(x.to_numpy()) for name, x in group.data_vars.items()}
        for group in tree.subtree
    }
    # In memory first, because HDF5 crashes the process if the disk fills under it.
    contents = tree.map_over_datasets(with_plain_ids).to_netcdf(
        engine="h5netcdf", encoding=encoding
    )
    with replacing(path) as temporary:
        temporary.write_bytes(contents)


def _packing(values: np.ndarray) -> dict[str, Any]:
    """Compress a large array. Draws go in single precision where that loses nothing."""
    if values.dtype.kind not in "if" or values.size < LARGE:
        return {}
    narrow = values.ndim > 2 and np.array_equal(values, single(values))
    return {"zlib": True, "complevel": 1, "shuffle": True} | ({"dtype": "f4"} if narrow else {})


def read(path: str | os.PathLike[str]) -> Record:
    """Read a saved fit, or say why the file is not one."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the fit.nc that a fit wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            saved_format = tree.attrs.get("bayeswarp_format")
            if saved_format is None:
                raise InputError(
                    f"{path} is not a bayeswarp fit. Give the fit.nc that a fit wrote."
                )
            if saved_format > FORMAT:
                raise InputError(
                    f"{path} is in format {saved_format}, and this version of bayeswarp reads up "
                    f"to format {FORMAT}. Upgrade bayeswarp."
                )
            return from_tree(tree.load())
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be read as a bayeswarp fit: it is another kind of file, or it is cut "
            "short or damaged. Copy it again, or repeat the fit."
        ) from error


def model_as_json(model: Specification) -> dict[str, Any]:
    """A model's fields in a form that JSON takes, which has no infinity."""
    fields = asdict(model)
    return fields | {
        "priors": {k: "inf" if x == np.inf else x for k, x in fields["priors"].items()}
    }


def _splines(saved: dict[str, Any]) -> Splines:
    fields = dict(saved)
    local_knots = tuple(LocalKnots(*x) for x in fields.pop(_SAVED_AS["local_knots"], ()))
    return Splines(**fields, local_knots=local_knots)


def _model(saved: dict[str, Any]) -> Model:
    priors = {
        k: LogNormal(**v) if isinstance(v, dict) else float(v) for k, v in saved["priors"].items()
    }
    return Model(**{**saved, "priors": Priors(**priors)})  # type: ignore[arg-type]


def _ranking(tree: xr.DataTree) -> pd.DataFrame:
    return tree["ranking"].to_dataset().to_dataframe().reset_index(drop=True)


def _own_variables(tree: xr.DataTree, design: Design) -> xr.Dataset | None:
    ours = [*labelling.SAMPLED, "intensity", "time", "chain", "draw"]
    ours += [dim for dim, size in design.sizes.items() if size]
    return tree["posterior"].to_dataset().drop_vars(ours, errors="ignore").drop_attrs() or None


def _draws(tree: xr.DataTree, design: Design, settings: Settings) -> Draws:
    saved = {**tree["posterior"].data_vars, **tree["centring"].data_vars}
    sizes = design.sizes | {x: tree["centring"].sizes.get(x, 0) for x in labelling.OPEN}
    arrays = {}
    for name, dims in labelling.DIMENSIONS.items():
        own = design.terms[name].shape if name in design.terms else [sizes[dim] for dim in dims]
        shape = settings.chains * settings.draws, *own
        absent = 0 in shape or (name == "offset" and name not in saved)  # format 1 has no offset
        arrays[name] = (
            np.zeros(shape) if absent else saved[name].to_numpy().astype(float).reshape(shape)
        )
    return Draws.from_arrays(design, arrays)


def _from_format_1(description: dict[str, Any]) -> dict[str, Any]:
    """Say what format 1 took for granted: Poisson noise, and warps that are normal over trials."""
    model = description["model"]
    model = model | {"noise": "poisson", "priors": model["priors"] | {"warp_tails": "inf"}}
    return description | {
        "model": model,
        "cascade": {"leaves": 1},
        "discount": asdict(Tempering()),
        "splines": description["splines"] | {"panels": 2},
    }
