"""Slicer's `qt` module over real Qt widgets from PySide6, held to the rules of PythonQt.

Properties are values that hide their getters; signals are connected by signature; C++ calls take no
keywords; wrappers take no new attributes. Where PythonQt would only print, this raises or records.
"""

import enum
import inspect
import os
import types
import weakref

import numpy as np

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
from PySide6 import QtCore, QtGui, QtWidgets

slot_errors = []
QT_6_ONLY = (
    "QKeyCombination",
    "QPointingDevice",
    "QInputDevice",
    "QEventPoint",
    "QStringConverter",
    "QPermission",
)
APPLICATION = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])


def wrap(value):
    if isinstance(value, list):
        return tuple(map(wrap, value))
    is_qt = any(base.__module__.startswith("PySide6") for base in type(value).__mro__)
    return Wrapper(value) if is_qt and not isinstance(value, enum.Enum) else value


def real(value):
    if isinstance(value, np.generic):
        return value.item()
    return object.__getattribute__(value, "_real") if isinstance(value, Wrapper | QObject) else value


def _converted(name, args):
    """As PythonQt takes the arguments of the calls where it differs from PySide6."""
    if name == "addItems" and not isinstance(args[0], list | tuple):
        raise ValueError("PythonQt makes a string list only of a list or a tuple")
    if name == "value" and len(args) > 2:
        raise ValueError("QSettings.value takes no type")
    if name in ("QTableWidgetItem", "setText") and args == (None,):
        return ("None",)
    return map(real, args)


def _strict(function):
    def call(*args, **keywords):
        if keywords:
            raise ValueError(f"PythonQt passes no keywords to C++: {keywords}")
        return wrap(function(*_converted(function.__name__, args)))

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
        kind, value = found and found.typeName(), real(value)
        if kind in ("int", "double") and not isinstance(value, int | float):
            raise AttributeError(f"{name} takes a number, not {value!r}")
        value = {"int": int, "QString": str}.get(kind, lambda same: same)(value)
        if not (found and found.isWritable() and found.write(real(self), value)):
            raise AttributeError(f"cannot set {name} to {value!r}")


class QObject:
    """To be subclassed, for the one virtual method that the panel overrides."""

    def __init__(self):
        owner = weakref.ref(self)

        class Filter(QtCore.QObject):
            def eventFilter(self, watched, event):
                return bool(owner() and owner().eventFilter(wrap(watched), wrap(event)))

        self._real = Filter()


class Class:
    def __init__(self, kind):
        self._kind = kind

    def __call__(self, *args, **keywords):
        return _strict(self._kind)(*args, **keywords)

    def __getattr__(self, name):
        member = getattr(self._kind, name)
        return member if isinstance(member, enum.Enum | enum.EnumMeta) else _strict(member)


def _class_named(name):
    for module in (QtCore, QtGui, QtWidgets):
        if name.startswith("Q") and name not in QT_6_ONLY and hasattr(module, name):
            return Class(getattr(module, name))
    raise AttributeError(name)


qt = types.ModuleType("qt")
qt.__getattr__, qt.QObject = _class_named, QObject
