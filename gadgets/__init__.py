"""Everything that speaks MRD. The three gadgets lie beside this file, and `standard_chain` joins them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gadgets.buffer_gadget import buffer_readouts
    from gadgets.guidance_gadget import reconstruct_guidance
    from gadgets.joint_gadget import trigger_joint
    from gadgets.mrd.image import Image
    from gadgets.mrd.messages import Readout

__all__ = [
    "Image",
    "Readout",
    "buffer_readouts",
    "reconstruct",
    "reconstruct_guidance",
    "standard_chain",
    "trigger_joint",
]

Chain = Callable[[Iterable[Any], Any], Iterable["Image"]]  # from a scan's messages and its context to images

_HOMES = {
    "buffer_readouts": "buffer_gadget",
    "reconstruct_guidance": "guidance_gadget",
    "trigger_joint": "joint_gadget",
    "Image": "mrd.image",
    "Readout": "mrd.messages",
}


def standard_chain(messages: Iterable[Any], context: Any) -> Iterator[Image]:
    from gadgets import buffer_readouts, reconstruct_guidance, trigger_joint

    drafts = buffer_readouts(messages, context)
    guided = reconstruct_guidance(drafts, context)
    return trigger_joint(guided, context)


def reconstruct(connection: Any, chain: Chain = standard_chain) -> None:
    """The target of Gadgetron's `<execute type="python" name="gadgets" target="reconstruct"/>`."""
    from recon_core.compute.urgency import urgent

    urgent.go_online()
    with urgent():  # the scan's guidance waits for this
        from gadgets.transport.execute import serve_gadgetron  # not on the path of the other entrances

    serve_gadgetron(connection, chain)


def __getattr__(name: str) -> Any:
    """They load on first use, so that `simit --help` and `simit health` need not load NumPy."""
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
