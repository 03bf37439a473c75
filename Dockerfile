# The image of every service in docker-compose.yml. It holds code only: no bundle and no key.
ARG BASE=python:3.12-slim
FROM ${BASE}

COPY requirements.lock /opt/greenmec/
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint /opt/greenmec/requirements.lock \
       msgpack numpy openpyxl pydantic pyzmq scipy tomli-w

# The real folders, since in a Windows clone the links to them in greenmec/ are text files.
COPY greenmec /opt/greenmec/greenmec
COPY agents /opt/greenmec/greenmec/agents
COPY analysis /opt/greenmec/greenmec/analysis
COPY launcher /opt/greenmec/greenmec/launcher
COPY offloading /opt/greenmec/greenmec/offloading
COPY protocol /opt/greenmec/greenmec/protocol
RUN /opt/venv/bin/python -m compileall -q /opt/greenmec && chmod -R a+rX /opt/greenmec

ENV PATH=/opt/venv/bin:$PATH PYTHONPATH=/opt/greenmec PYTHONUNBUFFERED=1
USER 10001:10001
CMD ["python", "-m", "greenmec.launcher.compose.container"]
