alter table experiments add column running_for text;  -- the `--ariane-name` whose scan in progress this is
create unique index experiments_running on experiments (running_for) where running_for is not null;

-- A scan that is under way during the upgrade goes on.
update experiments e set running_for = newest.stem
from (select distinct on (stem) id, stem
      from experiments, substring(name from '^(.*)-[0-9]{8}-[0-9]{6}-[0-9a-f]{4}$') stem
      where stem is not null order by stem, id desc) newest
where e.id = newest.id and e.definition like '%"ariane":{%"ended":false%';

alter table suggestions add column forecast bytea;  -- a spectrum's `mean` and `std`, packed, for a retry of its ask
