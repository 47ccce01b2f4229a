from gridforge.bundle.pipeline_check import plain_pipeline as plain_pipeline
