# Set TILED_API_KEY to a secret. Tiled takes the key of the link that it prints from
# another variable, so that link works only if both are the same:
# export TILED_SINGLE_USER_API_KEY=$TILED_API_KEY
# mkdir -p tiled && tiled serve config profiles/services/tiled.yaml
# Paths are relative to the folder that you start it in.
catalog:
  uri: sqlite:///tiled/catalog.sqlite
  init_if_not_exists: true
  writable_storage: [tiled/arrays, "sqlite:///tiled/tables.sqlite"]
authentication:
  single_user_api_key: ${TILED_API_KEY}
media_types:
  # Without this, runs can be written but not replayed.
  BlueskyRun:
    application/json-seq: bluesky_tiled_plugins.exporters:json_seq_exporter
uvicorn:
  host: 127.0.0.1
  port: 8000
