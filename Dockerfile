# The image of every service in docker-compose.yml. It holds code only: no bundle and no key.
ARG BASE=python:3.12-slim
FROM ${BASE}

COPY requirements.lock /opt/greenmec/
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint /opt/greenmec/requirements.lock \
       msgpack numpy openpyxl pydantic pyzmq scipy tomli-w

COPY . /opt/greenmec/
RUN /opt/venv/bin/python -m compileall -q /opt/greenmec && chmod -R a+rX /opt/greenmec

ENV PATH=/opt/venv/bin:$PATH PYTHONPATH=/opt/greenmec PYTHONUNBUFFERED=1
USER 10001:10001
CMD ["python", "-m", "launcher.compose.container"]
