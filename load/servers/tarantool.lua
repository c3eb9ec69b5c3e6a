-- Tarantool as a peer: one memtx space with a TREE index. Arguments: port, folder, wal_mode.

box.cfg({
  work_dir = arg[2],
  wal_mode = arg[3],
  -- A limit, of which only the used part is resident.
  memtx_memory = 8 * 2 ^ 30,
  -- The defaults, 768 requests and 16 KiB, would throttle 16 connections that are 64 deep.
  net_msg_max = 4096,
  readahead = 2 ^ 20,
  feedback_enabled = false,
  log_level = 3,
})

local space = box.schema.space.create('entries', { id = 512, if_not_exists = true })
space:create_index('primary', { type = 'TREE', parts = { 1, 'string' }, if_not_exists = true })
box.schema.user.grant('guest', 'read,write', 'space', 'entries', { if_not_exists = true })

-- Last, so that a greeting means that the space is there.
box.cfg({ listen = '127.0.0.1:' .. arg[1] })
