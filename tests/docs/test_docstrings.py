"""Every public name explains its arguments and has an example. Pytest runs those as doctests."""

import doctest
import inspect
import re
from functools import cached_property

import pl_kolmogorian as plk
from pl_kolmogorian.circuits import arithmetic, multiset
from pl_kolmogorian.circuits.gates.template import Template
from pl_kolmogorian.methods.quantum.physical import Physical

MODULES = plk, plk.models, plk.calibration, plk.circuits, arithmetic, multiset
MEMBERS = property, cached_property, classmethod, staticmethod


def arguments(function):
    # An exception takes only its message, and a user never calls Template itself.
    if function is Template or (inspect.isclass(function) and issubclass(function, Exception)):
        return []
    # A transform keeps the function that has the arguments.
    names = inspect.signature(getattr(function, "tape_transform", function)).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def entries(text):
    """The names that head an entry under Args or Attributes."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", text, re.MULTILINE)
    return re.findall(r"^ {4}\**(\w+): \S", "\n".join(sections), re.MULTILINE)


def member_faults(name, member):
    # Not inspect.getdoc, which would take a base class's text. The API page does not show that.
    function = getattr(member, "__func__", member)
    if not (text := inspect.cleandoc(function.__doc__ or "")):
        return [f"{name} has no docstring"]
    if ":meta private:" in text or not inspect.isfunction(function):
        return []
    named = entries(text) + re.findall(r"``(\w+)``", text)
    return [f"{name} does not name {each}" for each in arguments(function) if each not in named]


def faults(name, public):
    text = inspect.cleandoc(public.__doc__ or "")
    missing = [each for each in arguments(public) if each not in entries(text)]
    found = [f"{name} does not name {each}" for each in missing]
    if not any(example.want for example in doctest.DocTestParser().get_examples(text)):
        found.append(f"{name} has no example with an output")
    for key, member in vars(public).items() if inspect.isclass(public) else ():
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, MEMBERS)):
            found += member_faults(f"{name}.{key}", member)
    return found


def test_every_public_name_has_an_example_and_names_its_arguments():
    public = {name: getattr(module, name) for module in MODULES for name in module.__all__}
    public = {name: each for name, each in public.items() if not inspect.ismodule(each)}
    public |= {"Physical": Physical, "Template": Template}
    assert arguments(public["lower"]) == ["tape", "gate_set", "work_wires"]
    assert [fault for name, each in public.items() for fault in faults(name, each)] == []


def test_the_check_finds_each_kind_of_fault():
    class Careless:
        """It mentions ``size`` only in passing.

        Args:
            rate: a number.
        """

        def __init__(self, rate, size): ...

        def scaled(self, factor):
            """Another one."""

        @property
        def area(self): ...

    assert faults("Careless", Careless) == [
        "Careless does not name size",
        "Careless has no example with an output",
        "Careless.scaled does not name factor",
        "Careless.area has no docstring",
    ]
