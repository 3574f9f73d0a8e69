"""Slicer's `qt` module over real Qt widgets from PySide6, held to the rules of PythonQt.

Properties are values that hide their getters; signals are connected by signature; C++ calls take no
keywords; wrappers take no new attributes. Where PythonQt would only print, this raises or records.
"""

import enum
import inspect
import os
import types

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
from PySide6 import QtCore, QtGui, QtWidgets

slot_errors = []
APPLICATION = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])


def wrap(value):
    if isinstance(value, list):
        return tuple(map(wrap, value))
    is_qt = any(base.__module__.startswith("PySide6") for base in type(value).__mro__)
    return Wrapper(value) if is_qt and not isinstance(value, enum.Enum) else value


def real(value):
    return object.__getattribute__(value, "_real") if isinstance(value, Wrapper) else value


def _strict(function):
    def call(*args, **keywords):
        if keywords:
            raise ValueError(f"PythonQt passes no keywords to C++: {keywords}")
        return wrap(function(*map(real, args)))

    return call


def _property(thing, name):
    if isinstance(thing, QtCore.QObject) and (index := thing.metaObject().indexOfProperty(name)) >= 0:
        return thing.metaObject().property(index)
    return None


def _connect(thing, signature, slot):
    declared = getattr(type(thing), "cpp_signals", {}).get(signature, signature)
    if thing.metaObject().indexOfSignal(declared) < 0:
        raise ValueError(f"{thing.metaObject().className()} has no signal {signature}")
    given = signature.count(",") + (not signature.endswith("()"))
    parameters = inspect.signature(slot).parameters.values()
    is_plain = inspect.isfunction(slot) or inspect.ismethod(slot)
    takes_all = not is_plain or any(p.kind is p.VAR_POSITIONAL for p in parameters)

    def deliver(*args):
        try:
            slot(*map(wrap, args[: given if takes_all else min(given, len(parameters))]))
        except Exception as error:
            slot_errors.append(error)

    receivers = {0: lambda: deliver(), 1: lambda a: deliver(a), 2: lambda a, b: deliver(a, b)}
    getattr(thing, signature.partition("(")[0]).connect(receivers[given])
    return True


class Wrapper:
    def __init__(self, thing):
        object.__setattr__(self, "_real", thing)

    def __getattr__(self, name):
        thing = real(self)
        if name == "connect":
            return lambda signature, slot: _connect(thing, signature, slot)
        if found := _property(thing, name):
            return wrap(found.read(thing))
        member = getattr(thing, name)
        if name.startswith("_") or isinstance(member, QtCore.SignalInstance):
            raise AttributeError(f"{name} is private, or a signal to be connected by its signature")
        return _strict(member) if callable(member) else member

    def __setattr__(self, name, value):
        found = _property(real(self), name)
        if not (found and found.isWritable() and found.write(real(self), real(value))):
            raise AttributeError(f"cannot set {name} to {value!r}")


class Class:
    def __init__(self, kind):
        self._kind = kind

    def __call__(self, *args, **keywords):
        return _strict(self._kind)(*args, **keywords)

    def __getattr__(self, name):
        member = getattr(self._kind, name)
        if isinstance(member, enum.EnumMeta):
            raise AttributeError(f"PythonQt has no scoped enum {name}; use the short form")
        return member if isinstance(member, enum.Enum) else _strict(member)


def _class_named(name):
    for module in (QtCore, QtGui, QtWidgets):
        if name.startswith("Q") and hasattr(module, name):
            return Class(getattr(module, name))
    raise AttributeError(name)


qt = types.ModuleType("qt")
qt.__getattr__ = _class_named
