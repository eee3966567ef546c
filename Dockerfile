FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /src/
COPY schemas /src/schemas
COPY nodes /src/nodes
COPY coordinator /src/coordinator
COPY sylvnet /src/sylvnet
RUN pip install --no-cache-dir /src && rm -rf /src

# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home sylvnet \
    && install -d -o sylvnet -g sylvnet -m 700 /data /cluster /cluster/coordinator \
       /cluster/node-0 /cluster/node-1 /cluster/node-2 /cluster/node-3 /cluster/node-4
USER sylvnet

ENTRYPOINT ["sylvnet"]
CMD ["--help"]
