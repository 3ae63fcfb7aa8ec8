import os

from hypothesis import settings

# boto3, which the Braket plugin imports, would otherwise ask a cloud address for credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
