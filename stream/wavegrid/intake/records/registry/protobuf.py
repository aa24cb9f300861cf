"""Reads Protobuf messages by the `.proto` file that they were written with."""

import base64
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC
from importlib import import_module
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

from wavegrid.intake.records.registry.client import Schema
from wavegrid.model.messages.decode import Refusal
from wavegrid.model.text import printable
from wavegrid.model.web import NoAnswerError

_SOURCE = "wavegrid-schema.proto"
# Confluent's serializers import these, and Google's own, with no reference to them.
_ANNOTATIONS = "".join(
    f"extend google.protobuf.{owner}Options {{ Meta {name}_meta = 1088; }}"
    for owner, name in [
        *((each, each.lower()) for each in ("File", "Message", "Field", "Enum")),
        ("EnumValue", "enum_value"),
    ]
)
_BUILT_IN = {
    "confluent/meta.proto": 'syntax = "proto3"; package confluent;'
    'import "google/protobuf/descriptor.proto";'
    "message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"
    + _ANNOTATIONS,
    "confluent/type/decimal.proto": 'syntax = "proto3"; package confluent.type;'
    "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
}


def protobuf_reader(schema: Schema) -> Callable[[bytes], Any]:
    files = _Files(schema.references)
    root = files.add(_SOURCE, schema.text)
    # A file that only re-exports another one stands for it, and the indexes count its messages.
    while not root.message_type and len(root.public_dependency) == 1:
        root = files.by_name[root.dependency[root.public_dependency[0]]]
    written = root.name in files.from_text
    kinds: dict[tuple[int, ...], Any] = {}

    def list_kinds(messages: Any, path: tuple[int, ...], prefix: str) -> None:
        # The text has no message for a map's entries, so its writer did not count one.
        counted = [each for each in messages if not (written and each.options.map_entry)]
        for index, message in enumerate(counted):
            name = f"{prefix}.{message.name}".lstrip(".")
            kinds[*path, index] = GetMessageClass(files.pool.FindMessageTypeByName(name))
            list_kinds(message.nested_type, (*path, index), name)

    list_kinds(root.message_type, (), root.package)

    def reader(payload: bytes) -> Any:
        path, start = _message_path(payload)
        return _plain(kinds[path].FromString(payload[start:]))

    return reader


class _Files:
    """One schema and its imports. Each version has its own, since they share their names."""

    def __init__(self, references: dict[str, str]) -> None:
        self.pool: Any = DescriptorPool()
        self.by_name: dict[str, FileDescriptorProto] = {}
        self.from_text: set[str] = set()
        self._texts = _BUILT_IN | references
        self._files = FileDescriptorSet()
        self._seen: set[str] = set()

    def add(self, name: str, text: str) -> FileDescriptorProto:
        file = _as_descriptor(text)
        imports = re.findall(r"""\bimport\s*(?:public|weak)?\s*["']([^"']+)""", text)
        for needed in file.dependency if file else imports:
            if needed not in self._seen:
                self._seen.add(needed)
                if found := _from_google(needed) or self._texts.get(needed):
                    self.add(needed, found)
        if not file:
            file = _compiled(text, self._files)
            self.from_text.add(name)
        file.name, self.by_name[name] = name, file
        self._files.file.append(file)
        self.pool.Add(file)
        return file


def _as_descriptor(text: str) -> FileDescriptorProto | None:
    """Some serializers register a compiled file, in base64, and some registries keep it so."""
    with suppress(ValueError):
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    return None


def _from_google(name: str) -> str | None:
    if found := re.fullmatch(r"google/(protobuf|type)/([a-z_]+)\.proto", name):
        with suppress(ImportError):
            file = import_module(f"google.{found[1]}.{found[2]}_pb2").DESCRIPTOR
            return base64.b64encode(file.serialized_pb).decode()
    return None


def _compiled(text: str, imports: FileDescriptorSet) -> FileDescriptorProto:
    # Confluent's registry spells a map out with this option, which protoc keeps for itself.
    text = re.sub(r"option\s+map_entry\s*=\s*true\s*;", "", text)
    flags = ["-I.", "--descriptor_set_in=imports", "--descriptor_set_out=out", _SOURCE]
    try:
        with tempfile.TemporaryDirectory(prefix="wavegrid-") as folder:
            Path(folder, _SOURCE).write_text(text, "utf-8")
            Path(folder, "imports").write_bytes(imports.SerializeToString())
            call = [sys.executable, "-m", "grpc_tools.protoc", *flags]
            done = subprocess.run(call, cwd=folder, capture_output=True, timeout=60, check=False)
            if not done.returncode:
                return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NoAnswerError(f"protoc needs a temporary folder and a minute ({error})") from None
    lines = done.stderr.decode(errors="replace").splitlines()
    for line in lines:
        if line.startswith(_SOURCE) and "warning:" not in line:
            raise Refusal("bad_schema", f"protoc says{printable(line.removeprefix(_SOURCE), 150)}")
    # The schema is not at fault, so its records must not be lost.
    raise NoAnswerError(f"protoc failed ({printable(''.join(lines[-1:]), 150)})")


def _message_path(payload: bytes) -> tuple[tuple[int, ...], int]:
    """A count and that many indexes, as zigzag varints. A count of none means the first message."""
    numbers: list[int] = []
    value = shift = 0
    for at, byte in enumerate(payload[:100], 1):
        value, shift = value | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append((value >> 1) ^ -(value & 1))
            value = shift = 0
            if len(numbers) == numbers[0] + 1:
                return tuple(numbers[1:]) or (0,), at
    raise ValueError("no path to a message")


def _plain(value: Any) -> Any:
    """Converts a message to JSON values. A field without presence is 0, as for a stopped car."""
    kind = getattr(value, "DESCRIPTOR", None)
    if kind is None:
        return value
    if kind.full_name == "google.protobuf.Timestamp":
        with suppress(ValueError, OverflowError):
            return value.ToDatetime(UTC)
        return None
    if kind.file.name == "google/protobuf/wrappers.proto":
        return value.value
    if kind.full_name == "confluent.type.Decimal":
        with suppress(ValueError):
            return float(f"{int.from_bytes(value.value, signed=True)}e{-value.scale}")
        return None
    document: dict[str, Any] = {}
    for field in kind.fields:
        if field.has_presence and not value.HasField(field.name):
            continue
        held = getattr(value, field.name)
        if field.is_repeated and hasattr(held, "items"):
            held = {str(key): _plain(each) for key, each in held.items()}
        elif field.is_repeated:
            held = [_plain(each) for each in held]
        elif field.message_type:
            held = _plain(held)
        document.setdefault(field.json_name, held)
        document[field.name] = held
    return document
