"""The driver's side of one actor: its orders, its health, and its replacement when it is lost."""

import itertools
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hierarchy.errors import InputError, OperatorError
from hierarchy.runtime.base import Blueprint
from hierarchy.runtime.host import Action, Answer, Host, Identity, NestedRuntime, packed, release
from hierarchy.settings.runtime import RuntimeSettings

ATTEMPTS = 3
_CAREFUL_CALLS = 5  # after a loss, operators are called singly, so that the next loss has a name
_START_SECONDS = 600.0  # hundreds of actors may be starting on one node
_PROBES = 4  # within one timeout

# Actors reserve no CPU: nested ones would deadlock, and a lost node's would find none free.
_Actor: Any = ray.remote(num_cpus=0, max_concurrency=2)(Host)  # type: ignore[call-overload]


@dataclass(eq=False)
class Seat:
    """All that the driver keeps of one operator, which is enough to build it again."""

    blueprint: Blueprint
    key: int = field(default_factory=itertools.count().__next__)
    is_built: bool = False
    is_movable: bool = True
    replay: dict[str, bytes] = field(default_factory=dict)  # by method, oldest first
    failures: int = 0


@dataclass(eq=False)
class Order:
    seat: Seat
    action: Action
    payload: bytes = b""
    replay_as: str | None = None
    is_repair: bool = False  # housekeeping, which a new actor makes pointless
    answer: Answer = field(init=False)


class Worker:
    """`queue` its orders, then `advance` it when one of its `awaited` is ready or time passes."""

    def __init__(
        self,
        settings: RuntimeSettings,
        choose_node: Callable[[], str],
        note: Callable[[str], None],
        nested: NestedRuntime | None,
    ) -> None:
        self._settings, self._choose_node, self._note = settings, choose_node, note
        self._nested = nested
        self.seats: dict[int, Seat] = {}
        self._orders: deque[Order] = deque()
        self._careful_calls = self._failed_starts = 0
        self._start()

    def _start(self) -> None:
        self.node = self._choose_node()
        self.identity: Identity | None = None
        # With a soft wish, Ray puts an actor that reserves nothing on a node at random.
        there = NodeAffinitySchedulingStrategy(self.node, soft=False)
        self._actor = _Actor.options(scheduling_strategy=there).remote(self._nested)
        self._await(self._actor.identity.remote(), [])

    def _await(self, reply: Any, sent: list[Order]) -> None:
        self._reply, self._sent, self._probe = reply, sent, None
        self._asked_at = time.monotonic()

    def close(self) -> None:
        ray.kill(self._actor)

    def queue(self, orders: list[Order]) -> None:
        if self._careful_calls == 1:
            for seat in self.seats.values():
                seat.failures = 0
        self._careful_calls = max(self._careful_calls - 1, 0)
        self._orders.extend(orders)
        self._send()

    def _send(self) -> None:
        if self._orders and self._reply is None:
            sent = [self._orders[0]] if self._careful_calls else list(self._orders)
            message = [(order.seat.key, order.action, order.payload) for order in sent]
            self._await(self._actor.run.remote(message), sent)

    def awaited(self) -> list[Any]:
        """Empty once every order has its answer."""
        return [ref for ref in (self._reply, self._probe) if ref is not None and self._orders]

    def advance(self, ready: set[Any]) -> None:
        try:
            if self._reply in ready:
                self._receive(ray.get(self._reply))
            else:
                self._watch(ready)
        except ray.exceptions.RayError as error:
            cause = "lost its process" if self.identity else _last_line(str(error))
            self._replace(self._sent, cause)
        self._send()

    def _receive(self, reply: Any) -> None:
        self._reply = self._probe = None
        if self.identity is None:
            self._greet(reply)
            return
        answers, notes = reply
        for text in notes:
            self._note(text)
        for order, answer in zip(self._sent, answers, strict=False):
            if answer.kind == "failed":
                trace = answer.value()
                self._replace([order], f"raised {_last_line(trace)}", trace)
                return
            self._record(self._orders.popleft(), answer)

    def _greet(self, identity: Identity) -> None:
        if identity.release and release() and identity.release != release():
            raise InputError(
                f"The Ray node at {identity.address} has gridnest {identity.release}, and this "
                f"process has {release()}. Install one version on every node."
            )
        self.identity, self.node, self._failed_starts = identity, identity.node, 0

    def _record(self, order: Order, answer: Answer) -> None:
        order.answer, seat = answer, order.seat
        if answer.kind != "done":
            if order.is_repair:
                answer.value()  # raises: nobody else looks at this answer
        elif order.action == "build":
            seat.is_built = True
        elif order.action == "leave" and answer.payload:
            del self.seats[seat.key]
        elif order.replay_as:
            seat.replay.pop(order.replay_as, None)
            seat.replay[order.replay_as] = order.payload

    def _watch(self, ready: set[Any]) -> None:
        """The time limit is for one step of one operator, however many the actor holds."""
        waited, limit = time.monotonic() - self._asked_at, self._settings.timeout_seconds
        if self.identity is None:
            if waited > max(limit, _START_SECONDS):
                self._failed_starts = ATTEMPTS
                self._replace([], "no node of the cluster started it in time")
            return
        stalled = waited if self._probe else 0.0  # compiled code may keep the actor from answering
        if self._probe is not None and self._probe in ready:
            stalled, self._probe = ray.get(self._probe), None
        if stalled > limit:
            self._replace(self._sent, f"gave no answer in runtime.timeout_seconds={limit:g}")
        elif self._probe is None and waited > limit / _PROBES:
            self._probe, self._asked_at = self._actor.stalled_seconds.remote(), time.monotonic()

    def _replace(self, suspects: list[Order], cause: str, trace: str = "") -> None:
        """Start another actor, and queue what brings its operators back to where they were."""
        self.close()
        if self.identity is None:
            self._count_failed_start(cause)
        else:
            self._blame([order.seat for order in suspects], cause, trace)
        repairs = []
        for seat in self.seats.values():
            if seat.is_built:
                repairs.append(Order(seat, "build", packed(seat.blueprint), is_repair=True))
                repairs += [
                    Order(seat, "call", payload, is_repair=True) for payload in seat.replay.values()
                ]
        self._orders = deque([*repairs, *(order for order in self._orders if not order.is_repair)])
        self._careful_calls = _CAREFUL_CALLS
        self.node = ""  # so that it is not counted against its own node
        self._start()

    def _count_failed_start(self, cause: str) -> None:
        # A node that was lost meanwhile is not chosen again, so it costs no attempt.
        self._failed_starts += any(n["Alive"] for n in ray.nodes() if n["NodeID"] == self.node)
        if self._failed_starts >= ATTEMPTS:
            raise OperatorError(
                f"No Ray worker could be started for operator {self._orders[0].seat.blueprint.name}"
                f": {cause}\nEvery node needs gridnest installed, and memory to spare."
            )

    def _blame(self, seats: list[Seat], cause: str, trace: str) -> None:
        for seat in seats:
            seat.failures += 1
        name = seats[0].blueprint.name
        if len(seats) == 1 and seats[0].failures >= ATTEMPTS:
            error = OperatorError(f"Operator {name} failed {ATTEMPTS} times. It last {cause}.")
            raise error from (RuntimeError(trace) if trace else None)
        who = f"{name}" if len(seats) == 1 else f"{name} and {len(seats) - 1} more"
        self._note(f"The worker of {who} {cause}, and was rebuilt from its last round.")


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2]
