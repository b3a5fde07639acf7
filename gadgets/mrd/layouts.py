"""The bytes of MRD's fixed headers."""

import struct

import numpy as np

_VECTOR = ("<f4", (3,))
_GEOMETRY = [(name, *_VECTOR) for name in ("position", "read_dir", "phase_dir", "slice_dir", "patient_table_position")]
_LOOPS = [(name, "<u2") for name in ("average", "slice", "contrast", "phase", "repetition", "set")]
_STAMPS = [("acquisition_time_stamp", "<u4"), ("physiology_time_stamp", "<u4", (3,))]
_USER = [("user_int", "<i4", (8,)), ("user_float", "<f4", (8,))]
_STEPS = [("kspace_encode_step_1", "<u2"), ("kspace_encode_step_2", "<u2")]

READOUT_HEAD = np.dtype([
    ("version", "<u2"), ("flags", "<u8"), ("measurement_uid", "<u4"), ("scan_counter", "<u4"), *_STAMPS,
    ("number_of_samples", "<u2"), ("available_channels", "<u2"), ("active_channels", "<u2"),
    ("channel_mask", "<u8", (16,)), ("discard_pre", "<u2"), ("discard_post", "<u2"), ("center_sample", "<u2"),
    ("encoding_space_ref", "<u2"), ("trajectory_dimensions", "<u2"), ("sample_time_us", "<f4"), *_GEOMETRY,
    ("idx", [*_STEPS, *_LOOPS, ("segment", "<u2"), ("user", "<u2", (8,))]), *_USER,
])  # fmt: skip
IMAGE_HEAD = np.dtype([
    ("version", "<u2"), ("data_type", "<u2"), ("flags", "<u8"), ("measurement_uid", "<u4"),
    ("matrix_size", "<u2", (3,)), ("field_of_view", *_VECTOR), ("channels", "<u2"), *_GEOMETRY, *_LOOPS, *_STAMPS,
    ("image_type", "<u2"), ("image_index", "<u2"), ("image_series_index", "<u2"), *_USER,
    ("attribute_string_len", "<u4"),
])  # fmt: skip
WAVEFORM_HEAD = np.dtype([
    ("version", "<u2"), ("flags", "<u8"), ("measurement_uid", "<u4"), ("scan_counter", "<u4"), ("time_stamp", "<u4"),
    ("number_of_samples", "<u2"), ("channels", "<u2"), ("sample_time_us", "<f4"), ("waveform_id", "<u2"),
], align=True)  # fmt: skip
PIXEL_TYPES = {1: "<u2", 2: "<i2", 3: "<u4", 4: "<i4", 5: "<f4", 6: "<f8", 7: "<c8", 8: "<c16"}

# The fields of READOUT_HEAD that are needed for every readout; one `unpack` is far quicker than NumPy's field access.
BRIEF_HEAD = struct.Struct("<2xQ24xH2xH128x5H64x8H82x")
