alter table experiments
    add column earlier text,  -- the maps that `model.like` names, as they were when it was set
    add column changes text;  -- the steps and drifts among the readings
