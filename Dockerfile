# The image of every service in docker-compose.yml. It holds code only: no bundle and no key.
ARG BASE=python:3.12-slim
FROM ${BASE}

COPY requirements.lock /opt/greenmec/
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --quiet --no-cache-dir --no-compile --disable-pip-version-check \
       --constraint /opt/greenmec/requirements.lock \
       cloudpickle jinja2 loky lz4 matplotlib msgpack numpy openpyxl psutil pyarrow pydantic pyproj python-dateutil pyzmq scipy setproctitle tomli-w typer
# The containers are read-only, so they cannot keep bytecode. The libraries' tests need none.
RUN /opt/venv/bin/python -m compileall -qq -j 0 -x '/tests/' /opt/venv/lib

# The real folders take the place of their links, which in a Windows clone are text files.
COPY . /opt/greenmec/
RUN cd /opt/greenmec && mv agents analysis inputs launcher offloading protocol greenmec/ \
    && /opt/venv/bin/python -m compileall -q . && chmod -R a+rX . \
    && printf '#!/bin/sh\nexec python -Pm greenmec.launcher.compose.command "$@"\n' \
       > /opt/venv/bin/greenmec && chmod a+rx /opt/venv/bin/greenmec
# A new volume takes the owner of this folder, which a Swarm service cannot change by itself.
RUN python3 -c "import os; os.mkdir('/work'); os.chown('/work', 10001, 10001)"

ENV PATH=/opt/venv/bin:$PATH PYTHONPATH=/opt/greenmec PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
CMD ["greenmec", "--help"]
