"""What the process that tests fork from has loaded. It starts no thread, since none would survive a fork."""

import gc

import gadgetron  # noqa: F401

import gadgets.cli.serve
import gadgets.joint_gadget
import gadgets.output.dicom  # noqa: F401
from gadgets.version import version
from recon_core import exam
from recon_core.compute.kernel_list import listed_calls
from recon_core.options import Options

version()
exam.prepare()
for call in listed_calls([Options.method]):
    if call.kernel.dispatcher.is_cached(call.signature):
        call.kernel.dispatcher.compile(call.signature)  # which loads it
gc.freeze()
