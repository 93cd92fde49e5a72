"""The data sets that `Likelihood.record` saved."""

from gamejax.data.dataset import About, Dataset, require_errors
from gamejax.support.record import Arrays, Header


def load_datasets(header: Header, arrays: Arrays) -> list[Dataset]:
    """Those that `header` and `arrays` hold, trusting neither. Each has errors."""
    datasets = [_read_dataset(index, about, arrays) for index, about in enumerate(header["data"])]
    for data in datasets:
        require_errors(data)
    return datasets


def _read_dataset(index: int, about: Header, arrays: Arrays) -> Dataset:
    return Dataset(
        arrays[f"data{index}.x"],
        arrays[f"data{index}.y"],
        arrays.get(f"data{index}.sigma"),
        arrays.get(f"data{index}.cov"),
        x_sigma=arrays.get(f"data{index}.x_sigma"),
        limits=arrays.get(f"data{index}.limits"),
        about=_read_about(about),
    )


def _read_about(saved: Header) -> About:
    """Each field is forced to its type, since a file may hold anything."""
    fields: Header = {}
    for name in ("name", "kind", "citation", "x_unit", "y_unit", "x_origin"):
        fields[name] = str(saved[name])
    for name in ("references", "quantities", "columns", "notes"):
        fields[name] = tuple(map(str, saved[name]))
    fields["fiducial_omega_m"] = saved.get("fiducial_omega_m", ())
    fields["relative"] = bool(saved.get("relative"))
    fields["anchor"] = bool(saved.get("anchor"))
    fields["arbitrary_zero"] = bool(saved["arbitrary_zero"])
    return About(**fields)
