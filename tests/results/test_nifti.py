import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from spectrodyn.data.errors import InputError
from spectrodyn.results.nifti import export_nifti
from tests.results.events import BIN_S, scan, true_x, write


def test_without_an_orientation_the_files_say_so_and_use_the_images_axes(tmp_path):
    assert export_nifti(write(tmp_path / "result", scan()), tmp_path, start_s=1, stop_s=1.5) == (4, 4)
    header = nibabel.load(tmp_path / "images.nii.gz").header
    assert (header["qform_code"], header["sform_code"]) == (0, 0) and b"unknown" in header["descrip"].item()
    assert (header["toffset"], header["pixdim"][4]) == pytest.approx((49 * BIN_S, 5 * BIN_S))
    field = sitk.ReadImage(tmp_path / "fields/field_00000.nii.gz")
    assert field.GetSpacing() == pytest.approx((25, 25, 5)) and field.GetDirection() == tuple(np.eye(3).ravel())
    assert field[5, 3, 0] == pytest.approx((1e3 * true_x(49 * BIN_S), 0, 0), abs=1e-5)


def test_an_image_whose_field_is_unknown_gets_none_and_an_earlier_export_stays(tmp_path):
    result = write(tmp_path / "result", scan(stop=70), "It broke off.")
    assert export_nifti(result, tmp_path) == (14, 10)
    assert (tmp_path / "frames.csv").read_text().splitlines()[-1] == "13,1.518,,0,unknown"
    with pytest.raises(InputError, match="--overwrite"):
        export_nifti(result, tmp_path)
    with pytest.raises(InputError, match="has 0 images in that time"):
        export_nifti(result, tmp_path, start_s=9, overwrite=True)
    assert export_nifti(result, tmp_path, stop_s=0.1, overwrite=True) == (1, 1)
    assert len(list(tmp_path.glob("fields/*"))) == 1
