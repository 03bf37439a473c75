"""The 24 messages of one `admm` iteration with no arithmetic, checks or traces.

Prints the seconds an iteration takes, over bare pyzmq and msgpack, or under
`mpiexec -n 7 ... mpi` over DISROPT's communicator.
"""

import multiprocessing
import sys
import time

import msgpack
import zmq

COORDINATOR, DATACENTER, MVNOS, INPS = 0, 1, (2, 3, 4), (5, 6)
WARM_UP = 5


def body(*lengths):
    return {f"field{n}": bytes(8 * length) for n, length in enumerate(lengths)}


LOCAL_COPY, GLOBAL_COPY, TIMES, SLICES = body(400, 400), body(400), body(200, 20), body(200, 200)
RESIDUALS, DECISION = body(1, 1, 1, 1, 1), {"stop": False}


def play(rank, send, gather, iterations):
    """Returns the seconds an iteration took, as this rank saw it."""
    for iteration in range(WARM_UP + iterations):
        if iteration == WARM_UP:
            began = time.perf_counter()
        if rank in MVNOS:
            for peers, message in (
                ([DATACENTER], LOCAL_COPY),
                (INPS, TIMES),
                ([COORDINATOR], RESIDUALS),
            ):
                send(message, list(peers))
                gather(list(peers))
        else:
            gather(list(MVNOS))
            send({COORDINATOR: DECISION, DATACENTER: GLOBAL_COPY}.get(rank, SLICES), list(MVNOS))
    return (time.perf_counter() - began) / iterations


def over_zmq(rank, ports, barrier, iterations):
    with zmq.Context() as context, context.socket(zmq.PULL) as inbox:
        ports[rank] = inbox.bind_to_random_port("tcp://127.0.0.1")
        barrier.wait()
        outboxes = {}
        for peer in (COORDINATOR, DATACENTER, *INPS) if rank in MVNOS else MVNOS:
            outboxes[peer] = context.socket(zmq.PUSH)
            outboxes[peer].connect(f"tcp://127.0.0.1:{ports[peer]}")

        def send(message, peers):
            for peer in peers:
                outboxes[peer].send(msgpack.packb(message))

        def gather(peers):
            for _ in peers:
                msgpack.unpackb(inbox.recv())

        seconds = play(rank, send, gather, iterations)
        barrier.wait()
        context.destroy()
    if rank == COORDINATOR:
        print(seconds)


def over_mpi(iterations):
    from disropt.communicators import MPICommunicator

    link = MPICommunicator()
    seconds = play(link.rank, link.neighbors_send, link.neighbors_receive, iterations)
    if link.rank == COORDINATOR:
        print(seconds)


if __name__ == "__main__":
    if sys.argv[1:] == ["mpi"]:
        over_mpi(40)
    else:
        shared = multiprocessing.Array("i", 7), multiprocessing.Barrier(7), 400
        ranks = [multiprocessing.Process(target=over_zmq, args=(r, *shared)) for r in range(7)]
        for process in ranks:
            process.start()
        for process in ranks:
            process.join()
