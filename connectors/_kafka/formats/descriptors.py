"""From the Protobuf schemas that a registry serves to descriptors."""

import base64
import re
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import confluent_kafka.schema_registry.protobuf  # noqa: F401 (adds the standard .proto files)
from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

_BASE64 = re.compile(r"[A-Za-z0-9+/=\s]*")
_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']([^"']+)["']""")
_MAIN = "stream-callout-schema.proto"
_COMPILE_SECONDS = 30

Files = dict[str, FileDescriptorProto]


def load_files(
    pool: descriptor_pool.DescriptorPool, schema: str, imports: Mapping[str, str]
) -> FileDescriptorProto:
    """Add a schema and its imports, which come after those that they need. Return the schema's."""
    files: Files = {}
    for name, text in {**imports, _MAIN: schema}.items():
        if _BASE64.fullmatch(text):
            file = FileDescriptorProto.FromString(base64.b64decode(text))
        else:
            for needed in _IMPORT.findall(text):
                _add_standard(needed, files)
            file = _compiled(text, files)
        for needed in file.dependency:
            _add_standard(needed, files)
        file.name = name
        files.setdefault(name, file)
    for file in files.values():
        pool.Add(file)
    return files[_MAIN]


def _add_standard(name: str, files: Files) -> None:
    """Google's and Confluent's files need no reference. If it is neither, the compiler says so."""
    if name not in files:
        with suppress(KeyError):
            standard = descriptor_pool.Default().FindFileByName(name)
            for needed in standard.dependencies:
                _add_standard(needed.name, files)
            files[name] = FileDescriptorProto.FromString(standard.serialized_pb)


def _compiled(text: str, imports: Files) -> FileDescriptorProto:
    """The imports go in as descriptors, so that no name from the registry becomes a path."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / _MAIN).write_text(text, "utf-8")
        (folder / "in").write_bytes(FileDescriptorSet(file=imports.values()).SerializeToString())
        options = ["--proto_path=.", "--descriptor_set_in=in", "--descriptor_set_out=out", _MAIN]
        result = subprocess.run(
            [sys.executable, "-m", "grpc_tools.protoc", *options],
            cwd=folder,
            capture_output=True,
            timeout=_COMPILE_SECONDS,
        )
        if result.returncode:
            raise ValueError(" ".join(result.stderr.decode(errors="replace").split()))
        return FileDescriptorSet.FromString((folder / "out").read_bytes()).file[0]
