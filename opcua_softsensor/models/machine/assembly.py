"""A program in LLVM's language. Each routine is a function of the memory, %m, and the table of addresses, %t."""

from collections.abc import Callable, Iterator
from itertools import count

from opcua_softsensor.models.machine.operations import INLINE, LIBRARY
from opcua_softsensor.models.machine.program import LANES, Accumulate, Call, Copy, Gather, Operand, Program, Run

_VECTOR = f"<{LANES} x double>"
_SCALARS = {"T": "double", "B": "i1", "S": "f64", "zero": "0.0", "one": "1.0"}
_VECTORS = {
    "T": _VECTOR,
    "B": f"<{LANES} x i1>",
    "S": f"v{LANES}f64",
    "zero": "zeroinitializer",
    "one": f"<{', '.join(['double 1.0'] * LANES)}>",
}


def _looped(body: str, stride: int, end: object) -> str:
    """The body for %i from 0 to the end, and at least once."""
    return f"""entry:
br label %loop
loop:
%i = phi i64 [0, %entry], [%next, %loop]
{body}
%next = add i64 %i, {stride}
%more = icmp ult i64 %next, {end}
br i1 %more, label %loop, label %done
done:
ret void
}}"""


def _fetch(name: str, index: str) -> str:
    """Loads what the table's entry at this index points to, and leaves its place in `name` with an `a`."""
    return f"""{name}t = getelementptr i32, ptr %entries, i64 {index}
{name}n = load i32, ptr {name}t
{name}a = getelementptr double, ptr %m, i32 {name}n
{name} = load double, ptr {name}a"""


_COPY = f"""%from = getelementptr double, ptr %m, i64 %source
%from_i = getelementptr double, ptr %from, i64 %i
%value = load {_VECTOR}, ptr %from_i, align 8
%to = getelementptr double, ptr %m, i64 %target
%to_i = getelementptr double, ptr %to, i64 %i
store {_VECTOR} %value, ptr %to_i, align 8"""

_GATHER = f"""%entries = getelementptr i32, ptr %t, i64 %table
{_fetch("%value", "%i")}
%to = getelementptr double, ptr %m, i64 %target
%to_i = getelementptr double, ptr %to, i64 %i
store double %value, ptr %to_i"""

_ACCUMULATE = f"""%entries = getelementptr i32, ptr %t, i64 %table
%j = add i64 %i, 1
%k = add i64 %i, 2
{_fetch("%sum", "%i")}
{_fetch("%left", "%j")}
{_fetch("%right", "%k")}
%term = fmul double %left, %right
%total = fadd double %sum, %term
store double %total, ptr %suma"""

_PRELUDE = f"""define internal void @copy(ptr %m, i64 %source, i64 %target, i64 %length) nounwind {{
{_looped(_COPY, LANES, "%length")}
define internal void @gather(ptr %m, ptr %t, i64 %table, i64 %target, i64 %length) nounwind {{
{_looped(_GATHER, 1, "%length")}
define internal void @accumulate(ptr %m, ptr %t, i64 %table, i64 %length) nounwind {{
{_looped(_ACCUMULATE, 3, "%length")}"""


def assemble(program: Program, address_of: Callable[[str], int]) -> str:
    """Routine n is called `routine<n>`. The C library's functions are called by address, so nothing needs linking."""
    functions, numbers = [_PRELUDE], count()
    for number, steps in enumerate(program.routines):
        lines = [f"define void @routine{number}(ptr %m, ptr %t) nounwind {{"]
        for step in steps:
            match step:
                case Copy(source, target, length):
                    lines.append(f"call void @copy(ptr %m, i64 {source}, i64 {target}, i64 {length})")
                case Gather(table, target, length):
                    lines.append(f"call void @gather(ptr %m, ptr %t, i64 {table}, i64 {target}, i64 {length})")
                case Accumulate(table, terms):
                    lines.append(f"call void @accumulate(ptr %m, ptr %t, i64 {table}, i64 {3 * terms})")
                case Call(routine):
                    lines.append(f"call void @routine{routine}(ptr %m, ptr %t)")
                case Run():
                    name = f"@run{next(numbers)}"
                    functions.append(_run(name, step, program, address_of))
                    lines.append(f"call void {name}(ptr %m)")
        functions.append("\n".join([*lines, "ret void", "}"]))
    return "\n".join(functions)


def _run(name: str, run: Run, program: Program, address_of: Callable[[str], int]) -> str:
    head = f"define internal void {name}(ptr %m) nounwind {{"
    body = "\n".join(_body(run, program, address_of))
    if run.length == 1:
        return f"{head}\n{body}\nret void\n}}"
    body = f"%here = getelementptr double, ptr %m, i64 %i\n{body}"
    return f"{head}\n{_looped(body, LANES, run.length)}"


def _body(run: Run, program: Program, address_of: Callable[[str], int]) -> Iterator[str]:
    wide = run.length > 1
    words, base = (_VECTORS, "%here") if wide else (_SCALARS, "%m")
    names: dict[Operand, str] = {}
    for address, (operation, operands) in run.operations.items():
        for operand in operands:
            if operand not in names:
                names[operand] = f"%x{len(names)}"
                yield _load(names[operand], operand, wide)
        given, result = [names[operand] for operand in operands], f"%x{len(names)}"
        names[Operand(address, not wide)] = result
        if operation in INLINE:
            yield "\n".join(INLINE[operation]).format(r=result, a=given[0], b=given[-1], **words)
        else:
            function = f"inttoptr (i64 {address_of(LIBRARY[operation])} to ptr)"
            yield from _lane_by_lane(result, function, given) if wide else [_call(result, function, given)]
        if not program.loaded.isdisjoint(range(address, address + run.length)):
            yield f"{result}p = getelementptr double, ptr {base}, i64 {address}"
            yield f"store {words['T']} {result}, ptr {result}p, align 8"


def _load(name: str, operand: Operand, wide: bool) -> str:
    place = f"{name}p = getelementptr double, ptr {'%m' if operand.shared else '%here'}, i64 {operand.address}"
    if not (wide and operand.shared):
        return f"{place}\n{name} = load {_VECTOR if wide else 'double'}, ptr {name}p, align 8"
    return f"""{place}
{name}s = load double, ptr {name}p
{name}v = insertelement {_VECTOR} poison, double {name}s, i32 0
{name} = shufflevector {_VECTOR} {name}v, {_VECTOR} poison, <{LANES} x i32> zeroinitializer"""


def _call(result: str, function: str, arguments: list[str]) -> str:
    return f"{result} = call double {function}({', '.join(f'double {argument}' for argument in arguments)})"


def _lane_by_lane(result: str, function: str, arguments: list[str]) -> Iterator[str]:
    so_far = "poison"
    for lane in range(LANES):
        own = [f"{result}.{lane}.{index}" for index in range(len(arguments))]
        for name, argument in zip(own, arguments, strict=True):
            yield f"{name} = extractelement {_VECTOR} {argument}, i32 {lane}"
        yield _call(f"{result}.{lane}", function, own)
        joined = result if lane == LANES - 1 else f"{result}.to{lane}"
        yield f"{joined} = insertelement {_VECTOR} {so_far}, double {result}.{lane}, i32 {lane}"
        so_far = joined
