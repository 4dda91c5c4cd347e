alter table suggestions
    add column end_x float8[],  -- of a line, which is swept from x
    add column points integer;
