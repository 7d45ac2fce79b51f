"""From a bare network to an instance: a recipe per problem. Each derives only what the source lacks, and says so."""
