<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="lp.mps"
   objectiveValue="-2.1333333333333333"
   solutionTypeValue="1"
   solutionTypeString="basic"
   solutionStatusValue="1"
   solutionStatusString="optimal"
   solutionMethodString="dual"
   primalFeasible="1"
   dualFeasible="1"
   simplexIterations="0"
   writeLevel="1"/>
 <quality
   epRHS="9.9999999999999995e-07"
   epOpt="9.9999999999999995e-07"
   maxPrimalInfeas="0"
   maxDualInfeas="0"
   maxPrimalResidual="0"
   maxDualResidual="1.1102230246251565e-16"
   maxX="1"
   maxPi="2"
   maxSlack="0"
   maxRedCost="1"
   kappa="2.677777777777778"/>
 <linearConstraints>
  <constraint name="r0" index="0" status="LL" slack="0" dual="-0.66666666666666663"/>
  <constraint name="r1" index="1" status="LL" slack="0" dual="2"/>
 </linearConstraints>
 <variables>
  <variable name="a_long_name_for_a_column_a_long_name_for_a_column__0" index="0" status="UL" value="1" reducedCost="-0.33333333333333337"/>
  <variable name="a_long_name_for_a_column_a_long_name_for_a_column__nnnnnnn1" index="1" status="BS" value="0.80000000000000004" reducedCost="0"/>
  <variable name="a_long_name_for_a_column_a_long_name_for_a_column__nnnnnnnnnnnnnn2" index="2" status="LL" value="0" reducedCost="1"/>
  <variable name="a_long_name_for_a_column_a_long_name_for_a_column__nnnnnnnnnnnnnnnnnnnnn3" index="3" status="BS" value="0.16666666666666666" reducedCost="0"/>
 </variables>
</CPLEXSolution>
