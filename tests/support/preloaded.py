"""What the process that tests fork from has loaded. It starts no thread, since none would survive a fork."""

import gc

import gadgetron  # noqa: F401

import gadgets.cli
import gadgets.output.dicom  # noqa: F401
import recon_core.compute.compiler
import recon_core.exam  # noqa: F401

gc.freeze()
