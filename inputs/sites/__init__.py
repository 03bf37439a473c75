"""Users' own tables of UEs, SBSs and gains."""
