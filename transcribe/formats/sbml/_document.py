"""An SBML file as plain data: what each id stands for, and what changes it."""

from __future__ import annotations

import contextlib
import io
import math
import re
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ..._errors import ProblemError
from ...text import read_text
from ._formulas import ONE, Formula, evaluated, formula_of, leaves, number

MAX_BYTES = 32 * 2**20
MAX_DEPTH = 200  # of elements within each other. libSBML's parser recurses, and would crash.
DRAWINGS = ("layout", "render", "groups")  # packages that say nothing of the equations
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d")


class Species(NamedTuple):
    compartment: str
    is_amount: bool  # whether its id stands for an amount, or else for a concentration
    is_constant: bool
    is_boundary: bool  # whether reactions leave it as it is
    factor: Formula  # from the extent of a reaction to its own amount


class Event(NamedTuple):
    name: str
    trigger: Formula
    was_true: bool  # just before the start
    delay: Formula | None
    assignments: dict[str, Formula]
    fault: str  # what it has that cannot be taken, if anything


@dataclass(frozen=True)
class Document:
    name: str
    labels: dict[str, str]  # by id, of all that has a value, in the file's order
    values: dict[str, float]  # of the parameters, and of the compartments whose size is not 1
    initial: dict[str, Formula]
    rules: dict[str, Formula]  # The rate of a reaction is one too.
    rates: dict[str, Formula]
    species: dict[str, Species]
    reactions: dict[str, list[tuple[str, Formula]]]  # each with its species, and by how much it changes them
    events: list[Event]


def read_document(path: str | PathLike[str]) -> Document:
    held = _parsed(path)  # The model lives only as long as its document.
    model = held.getModel()
    functions = {each.getId(): each.getMath() for each in model.getListOfFunctionDefinitions()}
    found = Document(model.getId() or model.getName() or "model", {}, {}, {}, {}, {}, {}, {}, [])
    for each in (*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()):
        found.labels[each.getId()] = each.getName()
    for each in model.getListOfCompartments():
        if each.isSetSize() and each.getSize() != 1:
            found.values[each.getId()] = each.getSize()
        else:
            found.initial[each.getId()] = ONE
    found.values.update(
        {each.getId(): each.getValue() for each in model.getListOfParameters() if each.isSetValue()}
    )
    for each in model.getListOfSpecies():
        _add_species(found, model, each)
    _add_reactions(found, model, functions)
    for each in model.getListOfInitialAssignments():
        found.initial[each.getSymbol()] = formula_of(each.getMath(), functions)
    for each in model.getListOfRules():
        if each.isAlgebraic():
            raise ProblemError("It has an algebraic rule, which cannot be taken. Solve it for one variable.")
        (found.rates if each.isRate() else found.rules)[each.getVariable()] = formula_of(
            each.getMath(), functions
        )
    found.events.extend(_event(each, k, functions) for k, each in enumerate(model.getListOfEvents(), 1))
    targets = (name for each in found.events for name in each.assignments)
    for name in {*found.rules, *found.rates, *found.initial, *targets}.difference(found.labels):
        raise ProblemError(f"It sets {name!r}, which it does not declare.")
    for name, formula in {**found.initial, **found.rules}.items():
        # A rate that is written as a sum in plain numbers, such as 1 / 365, is a parameter like any other.
        if model.getParameter(name) and all(each.operation == "number" for each in leaves(formula)):
            with contextlib.suppress(ProblemError):
                found.values[name] = float(evaluated(formula, float, float))
                found.initial.pop(name, None)
                found.rules.pop(name, None)
    return found


def _parsed(path: str | PathLike[str]) -> Any:
    try:
        import libsbml
    except ImportError:
        raise ProblemError("Reading SBML needs the extra sbml: pip install 'transcribe-ocp[sbml]'") from None
    # The text is decoded by now, whatever its declaration says.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path, limit=MAX_BYTES))
    _check_xml(text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isFatal() or (
            error.isError() and (error.isXML() or "MathML" in error.getCategoryAsString())
        ):
            raise ProblemError(f"It is not valid SBML, at line {error.getLine()}: {error.getShortMessage()}.")
    if document.getModel() is None:
        raise ProblemError("It holds no SBML model.")
    return document


def _check_xml(text: str) -> None:
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise ProblemError("It has a DOCTYPE, as a web page does and SBML does not.")
    depth = 0
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            if (depth := depth + (1 if event == "start" else -1)) > MAX_DEPTH:
                raise ProblemError(f"It is nested more than {MAX_DEPTH} levels deep, which is the limit.")
            for package in set(_PACKAGE.findall(element.tag)).difference(DRAWINGS):
                raise ProblemError(f"It uses the SBML package {package}, which cannot be taken.")
    except ElementTree.ParseError as error:
        raise ProblemError(f"It is not valid XML: {error}.") from None


def _add_species(found: Document, model: Any, species: Any) -> None:
    name, place = species.getId(), model.getCompartment(species.getCompartment())
    if place is None:
        raise ProblemError(f"The species {name} lies in no compartment that is declared.")
    is_amount = species.getHasOnlySubstanceUnits() or place.getSpatialDimensionsAsDouble() == 0
    factor = species.getConversionFactor() or model.getConversionFactor()
    found.species[name] = Species(
        place.getId(),
        is_amount,
        species.getConstant(),
        species.getBoundaryCondition(),
        Formula("name", factor) if factor else ONE,
    )
    size = Formula("name", place.getId())
    if species.isSetInitialAmount():
        given, how = species.getInitialAmount(), "" if is_amount else "divide"
    elif species.isSetInitialConcentration():
        given, how = species.getInitialConcentration(), "times" if is_amount else ""
    else:
        return
    if how and (place.getId() in found.values or _is_assigned(model, place.getId())):
        found.initial[name] = Formula(how, parts=(number(given), size))
    elif species.getConstant():
        found.values[name] = given
    else:
        found.initial[name] = number(given)


def _is_assigned(model: Any, name: str) -> bool:
    return model.getInitialAssignment(name) is not None or model.getRule(name) is not None


def _add_reactions(found: Document, model: Any, functions: dict[str, Any]) -> None:
    laws = {each.getId(): each.getKineticLaw() for each in model.getListOfReactions()}
    locals_ = {
        name: [*law.getListOfParameters(), *law.getListOfLocalParameters()] if law else []
        for name, law in laws.items()
    }
    locals_ = {name: list({each.getId(): each for each in own}.values()) for name, own in locals_.items()}
    ids = [*found.labels, *laws, *(each.getId() for own in locals_.values() for each in own)]
    for reaction in model.getListOfReactions():
        name, scope = reaction.getId(), {}
        if reaction.getFast():
            raise ProblemError(f"The reaction {name} is marked as fast, which cannot be taken.")
        if laws[name] is None or laws[name].getMath() is None:
            raise ProblemError(f"The reaction {name} has no kinetic law, so its rate is unknown.")
        for each in locals_[name]:
            own = each.getId()
            while ids.count(own) > (own == each.getId()):
                own = f"{name}_{own}"
            scope[each.getId()], found.labels[own] = Formula("name", own), each.getName()
            found.values.update({own: each.getValue()} if each.isSetValue() else {})
        found.labels[name], found.rules[name] = (
            reaction.getName(),
            formula_of(laws[name].getMath(), functions, scope),
        )
        sides = {-1: reaction.getListOfReactants(), 1: reaction.getListOfProducts()}
        found.reactions[name] = [
            (
                each.getSpecies(),
                Formula("times", parts=(number(sign), _stoichiometry(found, each, functions))),
            )
            for sign, side in sides.items()
            for each in side
        ]
        for species in {species for species, _ in found.reactions[name]}.difference(found.species):
            raise ProblemError(f"The reaction {name} changes {species!r}, which is no species.")


def _stoichiometry(found: Document, reference: Any, functions: dict[str, Any]) -> Formula:
    if reference.isSetStoichiometryMath():
        return formula_of(reference.getStoichiometryMath().getMath(), functions)
    given = number(1 if math.isnan(value := reference.getStoichiometry()) else value)
    if not reference.getId():
        return given
    found.labels[reference.getId()], found.initial[reference.getId()] = "", given  # A rule may set it.
    return Formula("name", reference.getId())


def _event(event: Any, count: int, functions: dict[str, Any]) -> Event:
    trigger, delay = (
        event.getTrigger(),
        event.isSetDelay() and formula_of(event.getDelay().getMath(), functions),
    )
    delay = None if delay in (False, number(0)) else delay
    assignments = {
        each.getVariable(): formula_of(each.getMath(), functions)
        for each in event.getListOfEventAssignments()
    }
    faults = {
        "a priority": event.isSetPriority(),
        "a delay during which it can be called off": delay and trigger and not trigger.getPersistent(),
    }
    if delay and event.getUseValuesFromTriggerTime():
        assignments = {name: Formula("earlier", parts=(value, delay)) for name, value in assignments.items()}
    return Event(
        event.getId() or event.getName() or f"number {count}",
        formula_of(trigger.getMath(), functions) if trigger and trigger.isSetMath() else number(0),
        trigger is None or trigger.getInitialValue(),
        delay,
        assignments,
        next((words for words, has in faults.items() if has), ""),
    )
