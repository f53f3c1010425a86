"""Puts object code into memory and makes it callable.

LLVM can do that anywhere, but loading LLVM takes a tenth of a small run. Its code for x86-64 Linux needs only whole
addresses filled in, so that is laid out once as an image, and a run copies the image.
"""

from __future__ import annotations

import ctypes
import functools
import mmap
import struct
from typing import Any, NamedTuple

from gridtear_common.errors import ComputationError
from gridtear_common.lazy import extension

ENTRY = "entry"  # the one symbol that each piece of code offers
_ELF_64_LITTLE, _X86_64 = b"\x7fELF\x02\x01", b"\x3e\x00"
_WRITTEN, _LOADED = 1, 2  # flags of a section
_SYMBOLS, _RELOCATIONS, _ZEROS, _UNWINDING = 2, 4, 8, 0x70000001  # kinds of section
_WHOLE_ADDRESS = 1  # a kind of relocation
_kept: list[object] = []  # addresses are handed around as numbers, so code stays for good


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    target: int
    alignment: int
    entry_size: int


class Image(NamedTuple):
    content: bytes
    entry: int
    addresses: list[tuple[int, str, int]]  # where one goes, of which symbol ("" for the image's start), and plus what

    def load(self) -> int:
        memory = mmap.mmap(-1, len(self.content), flags=mmap.MAP_PRIVATE)
        memory.write(self.content)
        start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        for place, symbol, offset in self.addresses:
            struct.pack_into("Q", memory, place, (_address_of(symbol) if symbol else start) + offset)
        if _process().mprotect(ctypes.c_void_p(start), ctypes.c_size_t(len(memory)), mmap.PROT_READ | mmap.PROT_EXEC):
            raise ComputationError(
                "this system does not let a program run code that it has compiled, which gridtear must: "
                "see SELinux's execmem or systemd's MemoryDenyWriteExecute"
            )
        _kept.append(memory)
        return start + self.entry


class ObjectFile(NamedTuple):
    content: bytes
    symbols: list[str]  # that it needs

    def load(self) -> int:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        for symbol in self.symbols:
            binding.add_symbol(symbol, _address_of(symbol))
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(self.content))
        engine.finalize_object()
        _kept.append(engine)
        return int(engine.get_function_address(ENTRY))


def image_of(code: bytes) -> Image | None:
    """None if this object file needs more than an image can do."""
    if not code.startswith(_ELF_64_LITTLE) or code[18:20] != _X86_64:
        return None
    first, size, count = struct.unpack_from("<Q10xHH", code, 40)
    sections = [_Section(*struct.unpack_from("<IIQQQQIIQQ", code, first + size * each)) for each in range(count)]

    def body(section: _Section) -> bytes:
        return code[section.offset : section.offset + section.size]

    content = bytearray()
    starts = {}
    for number, section in enumerate(sections):
        if section.flags & _LOADED and section.kind != _UNWINDING:
            if section.flags & _WRITTEN or section.kind == _ZEROS:
                return None
            content += bytes(-len(content) % max(section.alignment, 1))
            starts[number] = len(content)
            content += body(section)
    table = next(section for section in sections if section.kind == _SYMBOLS)
    names = body(sections[table.link])
    symbols = [
        (names[name : names.index(0, name)].decode(), home, value)
        for name, home, value in struct.iter_unpack("<I2xHQ8x", body(table))
    ]
    addresses = []
    for section in sections:
        if section.kind == _RELOCATIONS and section.target in starts:
            for place, kind, symbol, offset in struct.iter_unpack("<QIIq", body(section)):
                name, home, value = symbols[symbol]
                if kind != _WHOLE_ADDRESS or (home and home not in starts):
                    return None
                target = ("", starts[home] + value + offset) if home else (name, offset)
                addresses.append((starts[section.target] + place, *target))
    entry = next(starts[home] + value for name, home, value in symbols if name == ENTRY and home in starts)
    return Image(bytes(content), entry, addresses)


@functools.cache
def _process() -> Any:
    return ctypes.CDLL(None)


@functools.cache
def _address_of(symbol: str) -> int:
    """In Python or the C library, else in Numba's own two libraries of C, else wherever Numba tells LLVM it is."""
    if hasattr(_process(), symbol):
        return ctypes.cast(_process()[symbol], ctypes.c_void_p).value or 0
    module, prefix = ("numba.core.runtime._nrt_python", "NRT_") if "NRT_" in symbol else ("numba._helperlib", "numba_")
    if address := extension(module).c_helpers.get(symbol.removeprefix(prefix)):
        return int(address)
    from llvmlite import binding
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()
    if address := binding.address_of_symbol(symbol):
        return int(address)
    raise LookupError(f"compiled code calls {symbol}, which this process lacks")
