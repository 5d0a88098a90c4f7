"""Compares our P4Runtime subsets with the descriptors in PyPI's p4runtime.

Prints each difference, then the number of things compared. The argument is a FileDescriptorSet.
"""

import ast
import importlib.util
import sys
from pathlib import Path

from google.protobuf import any_pb2, descriptor_pb2, descriptor_pool
from google.rpc import status_pb2

# Where ours differ on purpose, and are the same on the wire.
SAME_TYPE = {"google.rpc.Any": "google.protobuf.Any"}
KEPT_AS_BYTES = {"p4.v1.ForwardingPipelineConfig.p4info"}
Field = descriptor_pb2.FieldDescriptorProto


def published():
    """The published files. Only their bytes are used, which suits any version of protobuf."""
    files = [any_pb2.DESCRIPTOR.serialized_pb, status_pb2.DESCRIPTOR.serialized_pb]
    root = Path(next(iter(importlib.util.find_spec("p4").submodule_search_locations)))
    for name in ["config/v1/p4types", "config/v1/p4info", "v1/p4data", "v1/p4runtime"]:
        tree = ast.parse((root / f"{name}_pb2.py").read_text())
        constants = (
            node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)
        )
        files.append(
            max((value for value in constants if isinstance(value, bytes)), key=len)
        )
    pool = descriptor_pool.DescriptorPool()
    for file in files:
        pool.AddSerializedFile(file)
    return pool


def message_facts(pool, scope, message):
    """Yields a name, what we say of it, and what they say."""
    name = f"{scope}.{message.name}"
    theirs = pool.FindMessageTypeByName(SAME_TYPE.get(name, name))
    their_fields = descriptor_pb2.DescriptorProto()
    theirs.CopyToProto(their_fields)
    by_name = {field.name: field for field in their_fields.field}
    for field in message.field:
        other = by_name[field.name]
        if f"{name}.{field.name}" in KEPT_AS_BYTES and other.type == Field.TYPE_MESSAGE:
            other.type, other.type_name = Field.TYPE_BYTES, ""
        yield f"{name}.{field.name}", shape(field), shape(other)
    for enum in message.enum_type:
        values = theirs.enum_types_by_name[enum.name].values_by_name
        for value in enum.value:
            yield f"{name}.{value.name}", value.number, values[value.name].number
    for nested in message.nested_type:
        yield from message_facts(pool, name, nested)


def shape(field):
    type_name = field.type_name.lstrip(".")
    return field.number, field.label, field.type, SAME_TYPE.get(type_name, type_name)


def call(method):
    return (
        method.input_type,
        method.output_type,
        method.client_streaming,
        method.server_streaming,
    )


def facts(pool, file):
    for message in file.message_type:
        yield from message_facts(pool, file.package, message)
    for service in file.service:
        theirs = descriptor_pb2.ServiceDescriptorProto()
        pool.FindServiceByName(f"{file.package}.{service.name}").CopyToProto(theirs)
        methods = {method.name: method for method in theirs.method}
        for method in service.method:
            yield method.name, call(method), call(methods[method.name])


def main():
    pool = published()
    ours = descriptor_pb2.FileDescriptorSet.FromString(Path(sys.argv[1]).read_bytes())
    files = [file for file in ours.file if file.package.startswith(("p4.", "google."))]
    compared = [fact for file in files for fact in facts(pool, file)]
    for name, our_shape, their_shape in compared:
        if our_shape != their_shape:
            print(f"{name}: {our_shape} should be {their_shape}")
    print(len(compared))


main()
